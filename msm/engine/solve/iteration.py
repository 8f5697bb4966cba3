"""Solves for amounts that depend on the policy value `V`, by fixed-point iteration.

Thiele's equations are solved with the previous solution in place of V, until the two agree.
Where it can, Newton's method finds the first guess, so that one round is enough to confirm it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from msm._typing import Array
from msm.engine.batch import POLICY_INDEX, Batch
from msm.engine.cashflows.flow import Flow
from msm.engine.rewrite.cantelli import without_policy_value
from msm.engine.solve.dependence import states_needing_duration
from msm.engine.solve.plan import as_one_function
from msm.engine.solve.policy_values import PolicyValues
from msm.engine.system import System, ValueLookup, source_states
from msm.errors import MsmError, SolverError
from msm.formula.expr import ZERO, Expr, apply, variable
from msm.formula.linear import split_linear

MAX_ROUNDS = 200
_EXTENSIONS = 8
_NEWTON_ROUNDS = 10
_EXTRA_YEARS = "years past the end of the lives"
_EXTRAPOLATION = "steps beyond the last guess"
_SAMPLES = np.linspace(0, 1, 24, endpoint=False)[:, None] ** 1.2

Guess = TypeVar("Guess")


@dataclass(frozen=True)
class PolicyValueLookup:
    """Gives the expression for `V` in a state, for a sum paid at `date`. Zero with no `values`.

    Any other name is passed on to the lookup of `others`.
    """

    values: PolicyValues | None = None
    others: ValueLookup | None = None

    def __call__(self, system: System, name: str, state: int, date: Expr) -> Expr:
        if name != "V":
            return self.others(system, name, state, date) if self.others else variable(name)
        counterpart = None if self.values is None else self.values.system.counterpart(system, state)
        if self.values is None or counterpart is None:
            return ZERO
        return self.values.as_expr(counterpart, date=date)


def extrapolate_guess(batch: Batch, first: Batch, second: Batch, name: str) -> Batch:
    """Return a guess at V for `batch`, linear in the field `name` through two solved batches."""
    one, two = first.system.policy_value_expr, second.system.policy_value_expr
    step = second.fields[name] - first.fields[name]
    if one is None or two is None or not np.all(step) or not flows_reading_v(batch.system):
        return second

    def lookup(system: System, name: str, state: int, date: Expr) -> Expr:
        low, high = one(system, name, state, date), two(system, name, state, date)
        return apply("+", high, apply("*", variable(_EXTRAPOLATION), apply("-", high, low)))

    steps = (batch.fields[name] - second.fields[name]) / step
    guess = second.with_fields({_EXTRAPOLATION: steps})
    return guess.with_system(replace(second.system, policy_value_expr=lookup))


def solve_for_v(batch: Batch, latest: Any = 0.0, guess: Batch | None = None) -> Batch:
    """Return the batch with `V` solved for, by fixed-point iteration, up to time `latest`.

    A `guess` is a similar batch that is already solved, from which the iteration may start.
    """
    if not flows_reading_v(batch.system):
        return batch
    batch = _ready_to_read_values(batch)
    known = {
        name: guess.fields.get(name, 0.0) if guess else 0.0
        for name in (_EXTRAPOLATION, _EXTRA_YEARS)
    }
    batch = batch.with_fields({POLICY_INDEX: np.arange(batch.size), **known})
    # Each semi-Markov solution evaluates the one before, so the chain must be kept short.
    warm = guess is not None and not (batch.system.reads_duration or batch.system.values)
    if guess and warm:
        lookup = guess.system.policy_value_expr
        batch = batch.with_system(replace(batch.system, policy_value_expr=lookup))
    else:
        batch = with_v(batch, None)
    if np.isfinite(batch.term).all():
        return solve_by_newton(batch) or _iterate(batch, batch.term, batch.term)[0]
    # A reserve that is paid out does not run off with the lives, so the end may need to be later.
    end = PolicyValues(with_v(batch, None), batch.system.flows, latest).end
    sampled_to, extra = (end + latest) / 2, np.max(known[_EXTRA_YEARS])
    batch, samples = _iterate(batch, end + extra, sampled_to)
    for _ in range(0 if guess else _EXTENSIONS):
        more = 2 * extra + 10
        # Restart from zero, since a change at the far end would take many rounds to show.
        longer, longer_samples = _iterate(with_v(batch, None), end + more, sampled_to)
        if not _still_changing(batch, samples, longer_samples).any():
            return batch
        batch, samples, extra = longer.with_fields({_EXTRA_YEARS: more}), longer_samples, more
    if guess:
        return batch
    raise _convergence_error(batch, np.arange(batch.size))


def solve_by_newton(
    batch: Batch, reprice: Callable[[Batch], dict[str, Array]] = lambda _: {}
) -> Batch | None:
    """Return the batch with `V` solved for by Newton's method, or None where that does not serve.

    In each round, `reprice` may give new values of fields, from a batch that does not read `V`.
    """
    if not flows_reading_v(batch.system):
        return None
    batch = _ready_to_read_values(batch)
    batch, last = batch.with_fields({POLICY_INDEX: np.arange(batch.size)}), np.array(np.inf)
    is_linear = all(split_linear(f.size.expr, "V") for f in flows_reading_v(batch.system))
    try:
        for _ in range(_NEWTON_ROUNDS):
            if (linear := without_policy_value(batch)) is None:
                return None
            fields = reprice(linear)
            batch, linear = batch.with_fields(fields), linear.with_fields(fields)
            if not np.isfinite(batch.term).all():
                return None
            values = PolicyValues(linear, linear.system.flows, batch.term)
            batch = with_v(batch, values)
            samples = _sample(values, batch.term)
            # The error after a round is about the square of the change that it made.
            near = batch.with_fields({}, np.sqrt(batch.tolerance))
            if is_linear or not _still_changing(near, last, samples).any():
                return _iterate(batch, batch.term, batch.term, samples)[0]
            last = samples
    except MsmError:
        pass  # plain iteration will name the formula at fault, as the model has it
    return None


def _ready_to_read_values(batch: Batch) -> Batch:
    """Return the batch with one function for its values, if `V` is read where it needs more."""
    system = batch.system
    states = {s for flow in flows_reading_v(system) for s in source_states(system, flow)}
    if system.accumulators or states & states_needing_duration(batch):
        whole = as_one_function(batch)
        return whole if whole.system.clocks_together else batch
    return batch


def _sample(values: PolicyValues, end: Array) -> Array:
    """Return some of the values (states, times, policies) before `end`."""
    times, policies = _SAMPLES * end, np.arange(len(end))
    durations = {k: times * (k in values.semi_markov_states) for k in values.states}
    samples = [
        values.at(k, times, x, policy_indices=policies, in_bulk=True) for k, x in durations.items()
    ]
    return np.reshape(samples, (-1, *times.shape))


def iterate(
    batch: Batch,
    improve: Callable[[Guess], tuple[Guess, Sequence[PolicyValues]]],
    guess: Guess,
    sampled_to: Array,
    last: Any = np.inf,
) -> tuple[Guess, Array]:
    """Return a guess that `improve` no longer changes, and samples of its policy values.

    `improve` returns the next guess and the values in it. `last` are the samples of the first.
    """
    for _ in range(MAX_ROUNDS if not batch.system.reads_duration else MAX_ROUNDS // 4):
        better, values = improve(guess)
        samples = np.concatenate([_sample(each, sampled_to) for each in values])
        if not (changing := _still_changing(batch, last, samples)).any():
            # A value by duration is read through every round before it, so the guess is kept.
            return guess, samples
        guess = better
        if not np.abs(last := samples).max() < 1e100:
            break
    raise _convergence_error(batch, np.flatnonzero(changing))


def _iterate(
    batch: Batch, latest: Array, sampled_to: Array, last: Any = np.inf
) -> tuple[Batch, Array]:
    """Iterate on `V` from the batch's own guess. Return the solved batch and its samples."""

    def improve(guess: Batch) -> tuple[Batch, list[PolicyValues]]:
        values = PolicyValues(guess, guess.system.flows, latest)
        return with_v(guess, values), [values]

    return iterate(batch, improve, batch, sampled_to, last)


def _still_changing(batch: Batch, before: Array, after: Array) -> Array:
    change, size = (np.abs(x).max(axis=(0, 1), initial=0) for x in (after - before, after))
    return np.asarray(~(change <= 0.05 * batch.tolerance * size))


def flows_reading_v(system: System) -> list[Flow]:
    """Return the cash flows whose amounts read `V`."""
    return [flow for flow in system.flows if "V" in flow.size.expr.variables]


def _convergence_error(batch: Batch, rows: Array) -> SolverError:
    scope = batch.system.scope
    names, formulas = ("V", *batch.system.values), scope.quantities.values()
    name, reader = next((n, x) for n in names for x in formulas if n in x.expr.variables)
    return SolverError(
        f"{reader.subject} depends on `{name}` so strongly that the policy value does not converge",
        reader.place,
        f"Check that it takes less than the whole of {name} on a date, and give the model a term.",
        rows.tolist(),
    )


def with_v(batch: Batch, values: PolicyValues | None) -> Batch:
    """Return the batch with these values for `V`, and the same for its other names."""
    others = batch.system.policy_value_expr if batch.system.values else None
    others = others.others if isinstance(others, PolicyValueLookup) else others
    lookup = PolicyValueLookup(values, others)
    return batch.with_system(replace(batch.system, policy_value_expr=lookup))
