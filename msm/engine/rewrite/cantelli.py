"""Takes `V` out of the amounts, by Cantelli's theorem.

To pay b V at a rate mu adds b mu V to Thiele's equation, just as to earn b mu less interest does.
So where amounts are linear in V, a model that never reads V has the same policy values. Where they
are linear in pieces, as `max(V, 0)` is, a guess at V picks the piece, and to repeat that is
Newton's method. See Milbrodt and Stracke, Markov models and Thiele's integral equations for the
prospective reserve, Insurance: Mathematics and Economics 19 (1997).
"""

from __future__ import annotations

from dataclasses import replace

from msm.engine.batch import POLICY_INDEX, Batch
from msm.engine.cashflows.flow import Flow, within_window
from msm.engine.clocks import semi_markov_states
from msm.engine.system import System, source_states
from msm.formula.expr import ZERO, Expr, apply, constant, substitute, total, variable
from msm.formula.linear import split_linear
from msm.formula.syntax import leaves_first


def without_policy_value(batch: Batch) -> Batch | None:
    """Return a batch in which no amount reads `V`, with the same values if its guess at V is right.

    Return None unless each such amount is linear in pieces, and paid at once. Where V depends on
    the duration, it must be linear throughout.
    """
    system = batch.system
    interest, flows = list(system.interest), list[Flow]()
    by_duration = semi_markov_states(system, system.flows)
    for flow in system.flows:
        if "V" not in flow.size.expr.variables:
            flows.append(flow)
            continue
        if not _is_paid_at_a_rate(system, flow):
            return None
        for state in sorted(source_states(system, flow)):
            lookup = system.policy_value_expr
            guess = lookup(system, "V", state, variable("t")) if lookup else ZERO
            if (line := split_linear(_piece_at(flow.size.expr, guess), "V")) is None:
                return None
            edges = tuple(k for k in flow.edges if system.edges[k].source == state)
            flows.append(
                replace(flow.with_size(line[0]), states=() if edges else (state,), edges=edges)
            )
            slope = apply("*", constant(flow.sign), within_window(flow, line[1]))
            if edges:
                slope = apply("*", slope, total(system.edges[k].rate for k in edges))
            if state in by_duration and not _can_be_interest(system, slope):
                return None
            interest[state] = interest[state].with_expr(apply("-", interest[state].expr, slope))
    linear = replace(system, interest=tuple(interest), flows=tuple(flows))
    return batch.with_system(linear if system.values else linear.without_lookup())


def _can_be_interest(system: System, slope: Expr) -> bool:
    """Return whether `slope` can be taken off the interest in a state whose value needs duration.

    It must not hold a guess at V. If it reads the duration, that must be the only clock, and no
    later payment may be discounted by it.
    """
    one_clock = not system.model.lives and all(f.settlement.is_immediate for f in system.flows)
    return POLICY_INDEX not in slope.variables and (one_clock or "duration" not in slope.variables)


def _is_paid_at_a_rate(system: System, flow: Flow) -> bool:
    moves = any(system.edges[k].exact_moves for k in flow.edges)
    plain = flow.settlement.is_immediate and not (flow.approximation or flow.guarantee)
    return bool(system.interest) and plain and not (flow.dated or moves)


def _piece_at(expr: Expr, guess: Expr) -> Expr:
    """Return `expr` with each `if`, `max` and `min` decided as it is where `V` equals `guess`."""
    pieces: dict[Expr, Expr] = {}
    for part in leaves_first([expr]):
        args = [pieces[arg] for arg in part.args]
        if "V" not in part.variables or part.operator in ("variable", "external"):
            pieces[part] = part
        elif part.operator == "if":
            pieces[part] = apply("if", substitute(part.args[0], "V", guess), *args[1:])
        elif part.operator in ("max", "min") and len(args) == 2:
            first, second = sorted(args, key=lambda arg: "V" not in arg.variables)
            test = apply(">=" if part.operator == "max" else "<=", first, second)
            pieces[part] = apply("if", substitute(test, "V", guess), first, second)
        else:
            pieces[part] = apply(part.operator, *args)
    return pieces[expr]
