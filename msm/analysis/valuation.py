"""Premiums, present values, policy values and expected cash flows of one policy."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from msm.analysis.contract import Basis, Contract
from msm.analysis.pricing import Priced, expected_cashflows, present_values, signs
from msm.analysis.questions import (
    ByName,
    Unchanged,
    as_times,
    frequency_of,
    grid,
    one_policy,
    shaped_like,
    state_number,
    to_tolerance,
)
from msm.analysis.sheet import Result, Sheet
from msm.engine.backward import Reserves, reserve
from msm.engine.batch import MAX_TERM
from msm.engine.forward import project
from msm.engine.path import AFTER, BEFORE, STRUCK
from msm.errors import AccuracyWarning, ModelError, MsmError, suggest, warn
from msm.model.model import Model, place_of

if TYPE_CHECKING:
    import pandas as pd

_SIDES = {"before": BEFORE, None: STRUCK, "after": AFTER}
_LOOK_AHEAD = 30.0  # years past the latest time asked about, so that a loop need not solve again
_SHOWN_FOR_LIFE = 120.0  # years, at most, in a table


def value(
    model: Model,
    policy: Mapping[str, Any] | None = None,
    basis: Basis = None,
    *,
    tolerance: float | None = None,
) -> Valuation:
    """Value a policy: solve its unknown, and find the EPV of each cash flow.

    `policy` overrides the model's default fields. With `basis`, the unknown is still the one
    solved on the model's own basis. `tolerance` is relative.
    """
    contract = Contract(model, one_policy(model, policy), basis, tolerance)
    priced = contract.priced()
    return Valuation(priced, {k: float(x[0]) for k, x in contract.solved(priced.batch).items()})


class Valuation(Result):
    """The result of `value`.

    Attributes:
        solved: the value of the name under `solve`, whether found or given.
        epv: each cash flow's expected present value at issue. Premiums are positive too.
        error: the estimated relative error of these, and of the policy values found so far.
    """

    def __init__(self, priced: Priced, solved: Mapping[str, float]) -> None:
        self._priced, self._batch, self._system = priced, priced.batch, priced.batch.system
        names = [flow.name for flow in self._system.flows]
        self.solved: Mapping[str, float] = ByName("solved value", solved)
        self.epv: Mapping[str, float] = ByName(
            "cash flow", dict(zip(names, priced.epv[:, 0].tolist(), strict=True))
        )
        self.error = float(priced.error[0])
        self._term = float(self._batch.term[0])
        self._reserves: Reserves | None = None
        self._reserved_to = -1.0
        self._unchanged = Unchanged(self._batch)

    def policy_value(self, t: Any, state: str | None = None, *, side: str | None = None) -> Any:
        """Future benefits and expenses less premiums, for a policy in `state` at time `t`.

        It is struck after any payment in arrears at `t` and before any in advance. With `side`,
        it is the value "before" or "after" all that happens then. `t` may be an array.
        """
        if side not in _SIDES:
            raise ModelError(
                f"there is no side '{side}'", fix=suggest(str(side), ["before", "after"])
            )
        number = state_number(self._system, state)
        times = as_times(t, latest=min(self._term, MAX_TERM))
        reserves = self._reserves_to(times.max(initial=0.0))
        return shaped_like(t, reserves.at(times, number, _SIDES[side]))

    def cashflows(self, every: str = "year") -> pd.DataFrame:
        """The expected payments in each period, undiscounted; `net` is premiums less the rest."""
        return self._cashflow_sheet(every).to_frame()

    def to_frame(self, every: str = "year") -> pd.DataFrame:
        """The policy value in each state, by time."""
        return self._value_sheet(self._times(every)).to_frame()

    def _reserves_to(self, latest: float) -> Reserves:
        """Policy values that are good up to `latest`."""
        if self._reserves is None or latest > self._reserved_to:
            if np.isfinite(self._term):
                self._reserve(self._term)
            else:
                try:
                    self._reserve(latest + _LOOK_AHEAD)
                except MsmError:  # the rates may end before that
                    self._reserve(latest)
        assert self._reserves is not None
        return self._reserves

    def _reserve(self, latest: float) -> None:
        self._unchanged.require()
        batch, flows = self._batch, self._system.flows
        end = batch.term
        if np.isinf(self._term):
            everyone = np.ones((len(self._system.states), 1))
            start = batch.full(latest)
            end = project(batch, flows, everyone, start, end, discounted=True).time
        self._reserves = to_tolerance(
            batch, lambda b: reserve(b, flows, b.full(0.0), end), lambda found: found.error
        )
        self._reserved_to = latest + 1e-9
        self.error = max(self.error, float(self._reserves.error[0]))
        if (gap := self._thiele_gap()) > max(3 * self.error, batch.tolerance):
            self.error = gap
            cause = f"the forward and Thiele values differ by {gap:.1e} of the sums at stake"
            warn(cause, place_of(self._system.model), kind=AccuracyWarning)

    def _thiele_gap(self) -> float:
        """How far Thiele's value at issue is from the forward one, over the sums at stake."""
        gap = abs(self.policy_value(0) - self._priced.policy_value[0])
        return float(gap / max(np.abs(self._priced.epv).sum(), 1e-300))

    def _times(self, every: str) -> np.ndarray:
        """The times that a table shows: for life, until about one life in a million is left."""
        end = self._term
        if np.isinf(end):
            rough = self._batch.with_fields({}, 1e-2)
            end = min(np.floor(present_values(rough, self._system.flows).time[0]), _SHOWN_FOR_LIFE)
        return grid(0.0, end, every)

    def _value_sheet(self, times: np.ndarray) -> Sheet:
        held = self._reserves_to(times.max(initial=0.0)).states
        names = [self._system.states[number] for number in held]
        values = {name: self.policy_value(times, name) for name in names}
        return Sheet.of("policy_values", "Policy values", {"t": times}, values)

    def _cashflow_sheet(self, every: str) -> Sheet:
        self._unchanged.require()
        amounts = expected_cashflows(self._batch, frequency_of(every))[..., 0]
        return Sheet.of(
            "cashflows",
            f"Expected cash flows by {every}",
            {every: np.arange(1, amounts.shape[1] + 1)},
            dict(zip(self.epv, amounts, strict=True)),
            {"net": -signs(self._system.flows) @ amounts},
        )

    def _summary_sheets(self) -> list[Sheet]:
        solved = {"name": list(self.solved), "value": list(self.solved.values())}
        kinds = [flow.type for flow in self._system.flows]
        epv = {"cash flow": list(self.epv), "type": kinds, "epv": list(self.epv.values())}
        sheets = [Sheet.of("solved", "Solved", solved, lookup=True)] if self.solved else []
        return [*sheets, Sheet.of("epv", "Expected present values at issue", epv, lookup=True)]

    def _accuracy_sheet(self) -> Sheet:
        gap = self._thiele_gap()
        checks = {
            "check": ["error estimate", "forward against Thiele"],
            "relative": [self.error, gap],
        }
        return Sheet.of("accuracy", "Accuracy", checks, lookup=True)

    def _sheets(self) -> list[Sheet]:
        return [
            *self._summary_sheets(),
            self._value_sheet(self._times("year")),
            self._accuracy_sheet(),
        ]

    def __repr__(self) -> str:
        return f"<Valuation: solved={self.solved}, epv={self.epv}, error={self.error:.0e}>"
