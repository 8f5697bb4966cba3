"""Simulate the loss on one policy or on a portfolio."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from msm._typing import Array
from msm.analysis.accumulated import Accumulated, checked_totals, warn_if_left_out, with_totals
from msm.analysis.arguments import (
    as_durations,
    as_times,
    index_of_state,
    policy_fields,
    resolve_duration,
)
from msm.analysis.inputs import with_inputs
from msm.analysis.life_durations import warn_if_durations_differ
from msm.analysis.simulation.premium import price_or_simulate
from msm.analysis.simulation.sample import Estimate, Sample
from msm.analysis.simulation.trials import TrialSampler
from msm.analysis.valuation.contract import Contract
from msm.engine.batch import MAX_TERM
from msm.engine.cashflows.flow import Flow, signs
from msm.engine.origin import Origin
from msm.errors import ModelError, MsmError
from msm.formula.link import constant_value
from msm.model.model import Basis, Model
from msm.results.by_name import ByName
from msm.results.result import Charts, Result
from msm.results.sheet import Chart, Sheet

if TYPE_CHECKING:
    import pandas as pd

_DEFAULT_LIVES, _DEFAULT_TRIALS = 100_000, 2000
_LIVES_TO_PRICE_A_ROW = 20_000
LEVELS = (0.5, 0.95, 0.995)


def simulate(
    model: Model,
    policy: Mapping[str, Any] | None = None,
    lives: int | None = None,
    seed: int = 0,
    basis: Basis = None,
    *,
    t: float | str = 0,
    state: str | None = None,
    duration: float | str = 0,
    accumulated: Accumulated = None,
    portfolio: Any = None,
    trials: int | None = None,
    paths: bool = False,
    losses: bool = True,
    tolerance: float | None = None,
    **reading: Any,
) -> Simulation:
    """Estimate the distribution of the loss by Monte Carlo, for one policy or a portfolio.

    The loss is the present value of benefits and expenses less premiums, at the solved premium.
    If the equations cannot carry the model's accumulators, the premium is estimated from simulated
    lives, and a warning gives its standard error.

    Parameters
    ----------
    model : Model
        The product.
    policy : mapping, optional
        Policy fields that override the model's defaults.
    lives : int, optional
        The number of histories to draw for one policy. The default is 100,000.
    seed : int
        The seed of the random numbers.
    basis : str or mapping, optional
        The name of one of the model's `bases`, or the keys of a layer. The premium is still the one
        solved on the model's own basis.
    t : float or str
        For one policy, the time at which the histories start, in years since issue.
    state : str, optional
        For one policy, the state at `t`. The default is the first state.
    duration : float or str
        For one policy, the years already spent in `state` at `t`.
    accumulated : mapping, optional
        For one policy, the value at `t` of each of the model's `accumulators`; by default 0.
    portfolio : DataFrame or path, optional
        Policies to simulate together, as for `value_portfolio`.
    trials : int, optional
        The number of times to draw the whole `portfolio`. The default is 2,000.
    paths : bool
        Keep every stay in a state, for `Simulation.paths`.
    losses : bool
        Keep every loss, for `Simulation.losses`. If false, memory does not grow with `lives`.
    tolerance : float, optional
        The relative error allowed in the solver.
    **reading
        With `portfolio`: `columns`, `states`, `sheet`, `decimal`, `valuation_date` and
        `date_order`, as for `value_portfolio`.

    Returns
    -------
    Simulation

    Examples
    --------
    The loss is 100 with probability 0.1, so its mean is 10 and its standard deviation 30.

    >>> import msm
    >>> death = {"transition": "alive -> dead", "amount": 100}
    >>> keys = {"term": 1, "interest": 0, "cashflows": {"death": death}}
    >>> model = msm.Model(transitions={"alive -> dead": "force(0.1)"}, **keys)
    >>> result = msm.simulate(model)
    >>> round(result.mean.value), round(result.std.value)
    (10, 30)
    """
    fields, seed = policy_fields(model, policy), _whole_number("the seed", seed, 0)
    sampler = TrialSampler(seed, fields, paths)
    for_books = "columns", "states", "sheet", "decimal", "valuation_date", "date_order"
    allowed = () if portfolio is None else for_books
    if unexpected := next((name for name in reading if name not in allowed), None):
        fix = f"Only a `portfolio` takes {', '.join(f'`{name}`' for name in for_books)}."
        raise ModelError(f"`simulate` cannot take `{unexpected}`", fix=fix)
    if portfolio is not None:
        from msm.analysis.simulation.book import SimulatedBook

        if lives is not None or state is not None or as_times(t).any() or as_times(duration).any():
            cause = "`lives`, `t`, `state` and `duration` are for one policy, not a portfolio"
            raise ModelError(cause, fix="Give `trials`; the rest are columns of the book.")
        if accumulated:
            cause = "`accumulated` is for one policy, not a portfolio"
            raise ModelError(cause, fix="Give the book a column for each accumulator.")
        price = partial(price_or_simulate, lives=_LIVES_TO_PRICE_A_ROW, seed=seed)
        size = _whole_number("`trials`", _DEFAULT_TRIALS if trials is None else trials, 1)
        book = SimulatedBook(
            model,
            portfolio,
            basis,
            size,
            sampler,
            price,
            policy=fields,
            tolerance=tolerance,
            **reading,
        )
        sample = Sample(size, signs(book.flows), True, book.tolerance)
        sample.add(book.paid)
        result = Simulation(sample, book.flows, {}, seed, losses, sampler.stays(), book.lives)
        return with_inputs(result, model, basis, portfolio)
    if trials is not None:
        raise ModelError("`trials` is for a portfolio", fix="For one policy, give `lives`.")
    size = _whole_number("`lives`", _DEFAULT_LIVES if lives is None else lives, 1)
    contract = Contract(model, fields, basis, tolerance)
    given = checked_totals(contract.system, accumulated)
    batch = contract.priced(price=partial(price_or_simulate, lives=size, seed=seed)).batch
    batch = with_totals(batch, given)
    time = as_times(t, latest=min(batch.term[0], MAX_TERM), system=batch.system)
    durations = as_durations(duration)
    if len(time) != 1 or len(durations) != 1:
        raise ModelError(
            "`t` and `duration` must each be one time", fix="For several, give a `portfolio`."
        )
    state_index, time = index_of_state(batch.system, state), time.clip(0)
    batch = contract.valuation_time.at(batch, time)
    origin = Origin(
        time,
        state_index,
        batch.full(resolve_duration(batch.system, state_index, time, duration)).clip(0),
    )
    warn_if_left_out(batch.system, state_index, time, origin.duration, given)
    warn_if_durations_differ(batch, state_index, origin.duration > 0)
    sample = Sample(size, signs(batch.system.flows), losses, batch.tolerance)
    for _, paid in sampler.trials(batch, origin, size, np.ones(1, int), np.zeros(1, int)):
        sample.add(paid)
    if stays := sampler.stays():
        del stays["row"], stays["life"]
        stays = {"life": stays.pop("trial"), **stays}
    solved = contract.solved_scalars(batch)
    result = Simulation(sample, batch.system.flows, solved, seed, losses, stays)
    return with_inputs(result, model, basis, portfolio)


def _whole_number(what: str, number: Any, least: int) -> int:
    """Return `number` as an int, after checking that it is whole and at least `least`."""
    if isinstance(number, bool) or not isinstance(number, Real) or number % 1 or number < least:
        raise ModelError(f"{what} must be a whole number, {least} or more, not {number!r:.40}")
    return int(number)  # type: ignore[call-overload]


def as_level(level: Any) -> float:
    """Return a level such as 0.995 or "99.5%" as a float strictly between 0 and 1."""
    try:
        number = float(constant_value(level) if isinstance(level, str) else level)
    except (MsmError, TypeError, ValueError):
        number = np.nan
    if not 0 < number < 1:
        cause = f"a level must be between 0 and 1, not {level!s:.40}"
        raise ModelError(cause, fix="Write it as 0.995 or 99.5%.")
    return number


class Simulation(Result):
    """The result of `simulate`. Each estimate has a `value` and a `standard_error`.

    Attributes
    ----------
    epv : mapping of str to Estimate
        The mean present value of each cash flow. Premiums are positive too.
    solved : mapping of str to float
        For one policy, the value of the name under `solve`.
    seed : int
        The seed of the random numbers.
    solver : str
        The numerical method, in words.
    mean, std, chance_of_loss, losses, paths
        See each property.
    """

    def __init__(
        self,
        sample: Sample,
        flows: Sequence[Flow],
        solved: Mapping[str, float],
        seed: int,
        keep: bool,
        stays: dict[str, Array] | None,
        book_lives: int = 0,
    ) -> None:
        self._sample, self._flows, self._keep, self._stays = sample, flows, keep, stays
        self._book_lives, self.seed, self.solver = book_lives, seed, "Monte Carlo simulation"
        self.solved: Mapping[str, float] = ByName("solved value", solved)
        means = {flow.name: mean for flow, mean in zip(flows, sample.flow_means(), strict=True)}
        self.epv: Mapping[str, Estimate] = ByName("cash flow", means)

    @property
    def losses(self) -> Array:
        """The loss on each life, or in each trial of a portfolio: outgo less premiums."""
        if not self._keep:
            raise ModelError("the losses were not kept", fix="Leave out `losses=False`.")
        return self._sample.losses

    @property
    def paths(self) -> pd.DataFrame:
        """A frame of every stay: its `state`, `start` and `end`, and the state that it led `to`."""
        import pandas as pd

        if self._stays is None:
            raise ModelError("the paths were not kept", fix="Simulate with `paths=True`.")
        return pd.DataFrame(self._stays)

    @property
    def mean(self) -> Estimate:
        """The estimated mean of the loss."""
        return self._sample.moments()[0]

    @property
    def std(self) -> Estimate:
        """The estimated standard deviation of the loss."""
        return self._sample.moments()[1]

    @property
    def chance_of_loss(self) -> Estimate:
        """The estimated probability that the loss is positive."""
        return self._sample.chance_of_loss()

    def quantile(self, level: float | str) -> Estimate:
        """Estimate the value at risk: the least loss that `level` of the trials do not exceed.

        Parameters
        ----------
        level : float or str
            A probability, such as 0.995 or "99.5%".

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import msm
        >>> death = {"transition": "alive -> dead", "amount": 100}
        >>> keys = {"term": 1, "interest": 0, "cashflows": {"death": death}}
        >>> model = msm.Model(transitions={"alive -> dead": "force(0.1)"}, **keys)
        >>> round(msm.simulate(model).quantile("95%").value)
        100
        """
        return self._sample.quantile(as_level(level))

    def tail_expectation(self, level: float | str) -> Estimate:
        """Estimate the conditional tail expectation: the mean of the worst 1 - `level` of losses.

        Parameters
        ----------
        level : float or str
            A probability, such as 0.995 or "99.5%".

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import msm
        >>> death = {"transition": "alive -> dead", "amount": 100}
        >>> keys = {"term": 1, "interest": 0, "cashflows": {"death": death}}
        >>> model = msm.Model(transitions={"alive -> dead": "force(0.1)"}, **keys)
        >>> round(msm.simulate(model).tail_expectation(0.5).value)  # 100 * 0.1 / 0.5
        20
        """
        return self._sample.tail_expectation(as_level(level))

    def distribution(self, bins: int | Sequence[float] = 20) -> pd.DataFrame:
        """Return a histogram of the loss: the probability of each band, with its standard error.

        Parameters
        ----------
        bins : int or sequence of float
            The number of bands, or their edges in ascending order.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> import msm
        >>> death = {"transition": "alive -> dead", "amount": 100}
        >>> keys = {"term": 1, "interest": 0, "cashflows": {"death": death}}
        >>> model = msm.Model(transitions={"alive -> dead": "force(0.1)"}, **keys)
        >>> msm.simulate(model).distribution(2)["probability"].round(2).tolist()
        [0.9, 0.1]
        """
        return self._distribution_sheet(bins).to_frame()

    def to_frame(self, levels: Sequence[float | str] = LEVELS) -> pd.DataFrame:
        """Return the mean, standard deviation, quantiles, tail expectations and chance of a loss.

        Parameters
        ----------
        levels : sequence of float or str
            The levels of the quantiles and the tail expectations.

        Returns
        -------
        pandas.DataFrame
            A row for each figure, with its value and standard error.

        Examples
        --------
        >>> import msm
        >>> death = {"transition": "alive -> dead", "amount": 100}
        >>> keys = {"term": 1, "interest": 0, "cashflows": {"death": death}}
        >>> model = msm.Model(transitions={"alive -> dead": "force(0.1)"}, **keys)
        >>> msm.simulate(model).to_frame([0.95])["value"].round().tolist()
        [10.0, 30.0, 100.0, 100.0, 0.0]
        """
        return _estimate_sheet("loss", "", self._amounts(levels) | self._chance()).to_frame()

    def _distribution_sheet(self, bins: Any) -> Sheet:
        try:
            bands = self._sample.histogram(bins)
        except (TypeError, ValueError, MemoryError):
            fix = "Give their number, or their edges in rising order."
            raise ModelError(f"cannot make bands from {bins!r:.40}", fix=fix) from None
        return Sheet.of("distribution", "Distribution of the loss", bands, keys=0)

    def _chance(self) -> dict[str, Estimate]:
        return {"chance of a loss": self.chance_of_loss}

    def _amounts(self, levels: Sequence[float | str]) -> dict[str, Estimate]:
        """Return the estimates that are sums of money, by their labels."""
        figures = dict(zip(("mean", "standard deviation"), self._sample.moments(), strict=True))
        for name, estimator in (
            ("quantile", self.quantile),
            ("tail expectation", self.tail_expectation),
        ):
            figures |= {f"{name} {100 * as_level(x):.10g}%": estimator(x) for x in levels}
        return figures

    def _sheets(self, levels: Sequence[float | str] = LEVELS) -> list[Sheet]:
        drawn = f"trials of {self._book_lives:,} lives" if self._book_lives else "lives"
        title = f"The loss, from {self._sample.size:,} {drawn} with seed {self.seed}"
        solved = {"name": list(self.solved), "value": list(self.solved.values())}
        flows = {"cash flow": list(self.epv), "type": [flow.type for flow in self._flows]}
        return [
            *[Sheet.of("solved", "Solved", solved, lookup=True)] * bool(self.solved),
            _estimate_sheet("loss", title, self._amounts(levels)),
            # The probability has a separate sheet, as it needs more decimals.
            _estimate_sheet("chance", "Probability", self._chance()),
            Sheet.of("epv", "Mean present values", flows, _estimate_columns(self.epv, "mean")),
        ]

    def _charts(self) -> Charts:
        def distribution(bins: int | Sequence[float] = 50) -> Chart:
            """Return a histogram of the loss."""
            return Chart(self._distribution_sheet(bins), "bands", "loss", (2,))

        return {"distribution": distribution}

    def __repr__(self) -> str:
        return f"<Simulation: {self._sample.size:,} trials, mean={self.mean}, std={self.std}>"


def simulation_sheets(
    result: Simulation, levels: Sequence[float | str], bins: int | None
) -> list[Sheet]:
    """Return a simulation's tables at these `levels`, and any histogram with so many `bins`."""
    return [*result._sheets(levels), *([] if bins is None else [result._distribution_sheet(bins)])]


def stay_columns(result: Simulation) -> dict[str, Array]:
    """Return the columns of a simulation's paths, if it kept any, with names as text."""
    stays = (result._stays or {}).items()
    return {name: x.astype(str) if x.dtype == object else x for name, x in stays}


def _estimate_sheet(name: str, title: str, figures: Mapping[str, Estimate]) -> Sheet:
    return Sheet.of(name, title, {"figure": list(figures)}, _estimate_columns(figures, "value"))


def _estimate_columns(figures: Mapping[str, Estimate], header: str) -> dict[str, Any]:
    return dict(zip((header, "standard error"), zip(*figures.values(), strict=True), strict=True))
