"""Value one policy, and show the result as tables and charts."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from msm.analysis.accumulated import (
    Accumulated,
)
from msm.analysis.arguments import (
    edge_indices,
    index_of_state,
    policy_fields,
)
from msm.analysis.inputs import with_inputs
from msm.analysis.valuation.contract import Contract
from msm.analysis.valuation.loss_moments import CashflowNames
from msm.analysis.valuation.sheets import PolicySheets
from msm.errors import ModelError, suggest
from msm.model.model import Basis, Model
from msm.numerics.dense_output import AFTER, AFTER_ARREARS, BEFORE
from msm.results.result import Charts, Result
from msm.results.sheet import Sheet

if TYPE_CHECKING:
    import pandas as pd

_SIDES = {"before": BEFORE, None: AFTER_ARREARS, "after": AFTER}


def value(
    model: Model,
    policy: Mapping[str, Any] | None = None,
    basis: Basis = None,
    method: str = "gross",
    *,
    floor: bool = False,
    tolerance: float | None = None,
) -> Valuation:
    """Value a policy: solve for its unknown, and find the expected present value of each cash flow.

    The unknown, usually the premium, is set by the equivalence principle.

    Parameters
    ----------
    model : Model
        The model to value.
    policy : mapping, optional
        Policy fields that override the model's defaults.
    basis : str or mapping, optional
        The valuation basis: the name of one of the model's `bases`, or the keys of a layer. The
        unknown is still solved on the model's own basis.
    method : {"gross", "net", "fpt"}, default "gross"
        "net" drops the expenses and solves for its own premium on `basis`. "fpt" is the full
        preliminary term method.
    floor : bool, default False
        Whether to report negative policy values as zero.
    tolerance : float, optional
        The relative error allowed.

    Returns
    -------
    Valuation
        The premium and present values, with methods for policy values and moments.

    Examples
    --------
    Under a constant force of mortality, the premium rate is that force times the sum insured.

    >>> import msm
    >>> model = msm.Model(transitions={"alive -> dead": 0.02}, term=10, interest=0.05, solve="P")
    >>> model.add_cashflow("premium", type="premium", state="alive", per_year="P")
    >>> model.add_cashflow("death", transition="alive -> dead", amount=1000)
    >>> round(msm.value(model).solved["P"], 4)
    20.0
    """
    fields = policy_fields(model, policy)
    contract = Contract(model, fields, basis, tolerance, method)
    priced = contract.priced()
    solved = contract.solved_scalars(priced.batch)
    result = Valuation(PolicySheets(priced, solved, floor, contract.valuation_time))
    return with_inputs(result, model, basis)


class Valuation(Result):
    """The valuation of one policy, as returned by `msm.value`.

    Policy values are solved from Thiele's equations when first needed, and checked at issue against
    the expected present values.

    Attributes
    ----------
    solved : mapping
        The value of the name under `solve`, whether solved or given.
    epv : mapping
        Each cash flow's expected present value at issue. Premiums are positive too.
    error : float
        The estimated relative error of these, and of the policy values computed so far.
    solver : str
        The numerical methods that found them, in words.
    """

    def __init__(self, queries: PolicySheets) -> None:
        self._queries = queries
        self.solved: Mapping[str, float] = queries.solved
        self.epv: Mapping[str, float] = queries.epv

    @property
    def error(self) -> float:
        """The estimated relative error of the figures computed so far."""
        return self._queries.error

    @property
    def solver(self) -> str:
        """The numerical methods behind the figures computed so far, in words."""
        return self._queries.solver

    def policy_value(
        self,
        t: ArrayLike,
        state: str | None = None,
        duration: ArrayLike = 0,
        side: str | None = None,
        *,
        accumulated: Accumulated = None,
    ) -> Any:
        """Return the expected present value at `t` of future benefits and expenses less premiums.

        Parameters
        ----------
        t : float, str or array_like
            The time since issue.
        state : str, optional
            The state at time `t`; by default the first.
        duration : float, str or array_like, default 0
            The time already spent in the state.
        side : {"before", "after"}, optional
            Take the value before or after all that happens at `t`. By default it is taken after any
            payment in arrears and before any in advance.
        accumulated : mapping, optional
            The value so far of each of the model's `accumulators`, by name; by default 0.

        Returns
        -------
        float or numpy.ndarray
            One value for each time and duration.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(transitions={"alive -> dead": 0.02}, term=10, interest=0)
        >>> model.add_cashflow("death", transition="alive -> dead", amount=1000)
        >>> round(msm.value(model).policy_value(5), 2)  # 1000 (1 - exp(-0.1))
        95.16
        """
        if side not in _SIDES:
            raise ModelError(
                f"`side` cannot be '{side}'", fix=suggest(str(side), ["before", "after"])
            )
        index = index_of_state(self._queries.system, state)
        totals = self._queries.totals(index, t, duration, accumulated)
        return self._queries.policy_values(index, t, duration, _SIDES[side], totals)

    def retrospective(self, t: ArrayLike) -> Any:
        """Return past premiums less benefits and expenses, with interest, per policy in force.

        On an experience basis this is the asset share.

        Parameters
        ----------
        t : float, str or array_like
            The time since issue.

        Returns
        -------
        float or numpy.ndarray
            One value for each time.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(transitions={"alive -> dead": 0.02}, term=10, interest=0)
        >>> model.add_cashflow("death", transition="alive -> dead", amount=1000)
        >>> round(msm.value(model).retrospective(5), 2)  # no premiums: 1000 (1 - exp(0.1))
        -105.17
        """
        return self._queries.retrospective(t)

    def sum_at_risk(
        self,
        t: ArrayLike,
        source: str,
        target: str,
        duration: ArrayLike = 0,
        *,
        accumulated: Accumulated = None,
    ) -> Any:
        """Return the cost of a move at `t`: its lump sums plus the new policy value, less the old.

        Parameters
        ----------
        t : float, str or array_like
            The time since issue.
        source, target : str
            The state left and the state entered.
        duration : float, str or array_like, default 0
            The time already spent in `source`.
        accumulated : mapping, optional
            The value of each accumulator before the move; by default 0.

        Returns
        -------
        float or numpy.ndarray
            One value for each time and duration.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(transitions={"alive -> dead": 0.02}, term=10, interest=0)
        >>> model.add_cashflow("death", transition="alive -> dead", amount=1000)
        >>> round(msm.value(model).sum_at_risk(5, "alive", "dead"), 2)  # 1000 exp(-0.1)
        904.84
        """
        edges = edge_indices(self._queries.system, source, target)
        totals = self._queries.totals(
            self._queries.system.edges[edges[0]].source, t, duration, accumulated
        )
        return self._queries.sums_at_risk(edges, t, duration, totals)

    def central_moment(
        self,
        k: int,
        t: ArrayLike = 0,
        state: str | None = None,
        duration: ArrayLike = 0,
        *,
        cashflows: CashflowNames = None,
        accumulated: Accumulated = None,
    ) -> Any:
        """Return a central moment of the present value of the future loss.

        Parameters
        ----------
        k : int
            The order, from 0 to 8.
        t, state, duration, accumulated : optional
            As for `policy_value`; by default at issue.
        cashflows : str or sequence of str, optional
            The cash flows to include; by default all.

        Returns
        -------
        float or numpy.ndarray
            One value for each time and duration.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(transitions={"alive -> dead": 0.02}, term=10, interest=0)
        >>> model.add_cashflow("death", transition="alive -> dead", amount=1000)
        >>> round(msm.value(model).central_moment(2))  # 1000**2 p q, with p = exp(-0.2)
        148411
        """
        index = index_of_state(self._queries.system, state)
        totals = self._queries.totals(index, t, duration, accumulated)
        return self._queries.central_moments(k, index, t, duration, totals, cashflows)

    def std(
        self,
        t: ArrayLike = 0,
        state: str | None = None,
        duration: ArrayLike = 0,
        *,
        cashflows: CashflowNames = None,
        accumulated: Accumulated = None,
    ) -> Any:
        """Return the standard deviation of the present value of the future loss.

        Parameters
        ----------
        t, state, duration, cashflows, accumulated : optional
            As for `central_moment`.

        Returns
        -------
        float or numpy.ndarray
            One value for each time and duration.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(transitions={"alive -> dead": 0.02}, term=10, interest=0)
        >>> model.add_cashflow("death", transition="alive -> dead", amount=1000)
        >>> round(msm.value(model).std(), 2)  # 1000 sqrt(p q), with p = exp(-0.2)
        385.24
        """
        return (
            self.central_moment(2, t, state, duration, cashflows=cashflows, accumulated=accumulated)
            ** 0.5
        )

    def skewness(
        self,
        t: ArrayLike = 0,
        state: str | None = None,
        duration: ArrayLike = 0,
        *,
        cashflows: CashflowNames = None,
        accumulated: Accumulated = None,
    ) -> Any:
        """Return the skewness of the future loss: its third central moment over `std` cubed.

        Parameters
        ----------
        t, state, duration, cashflows, accumulated : optional
            As for `central_moment`.

        Returns
        -------
        float or numpy.ndarray
            One value for each time and duration; NaN where the loss is certain.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(transitions={"alive -> dead": 0.02}, term=10, interest=0)
        >>> model.add_cashflow("death", transition="alive -> dead", amount=1000)
        >>> round(msm.value(model).skewness(), 3)  # (p - q) / sqrt(p q), with p = exp(-0.2)
        1.655
        """
        second, third = (
            self.central_moment(k, t, state, duration, cashflows=cashflows, accumulated=accumulated)
            for k in (2, 3)
        )
        return self._queries.skewness(second, third)

    def to_frame(
        self, every: str = "year", duration: float | str = 0, *, accumulated: Accumulated = None
    ) -> pd.DataFrame:
        """Return a table of the policy value in each state over the term.

        Parameters
        ----------
        every : str, default "year"
            The interval between rows, such as "quarter" or "month".
        duration : float or str, default 0
            The time already spent in the state.
        accumulated : mapping, optional
            The value so far of each accumulator. By default it is 0 or, in a state that is held
            from issue, what it has reached there.

        Returns
        -------
        pandas.DataFrame
            A row for each time and a column for each state from which something can be paid.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(transitions={"alive -> dead": 0.02}, term=10, interest=0)
        >>> model.add_cashflow("death", transition="alive -> dead", amount=1000)
        >>> print(round(msm.value(model).to_frame()["alive"].iloc[5], 2))
        95.16
        """
        return self._queries.value_sheet(
            self._queries.times(every), duration, accumulated
        ).to_frame()

    def cashflows(self, every: str = "year") -> pd.DataFrame:
        """Return the expected payments in each period, undiscounted.

        Parameters
        ----------
        every : str, default "year"
            The interval between rows, such as "quarter" or "month".

        Returns
        -------
        pandas.DataFrame
            A row for each period and a column for each cash flow; `net` is premiums less the rest.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(transitions={"alive -> dead": 0.02}, term=10, interest=0)
        >>> model.add_cashflow("death", transition="alive -> dead", amount=1000)
        >>> print(round(msm.value(model).cashflows()["death"].iloc[0], 2))  # 1000 (1 - exp(-0.02))
        19.8
        """
        return self._queries.cashflow_sheet(every).to_frame()

    def premium_split(
        self,
        state: str | None = None,
        every: str = "year",
        duration: float | str = 0,
        *,
        accumulated: Accumulated = None,
    ) -> pd.DataFrame:
        """Split each period's premium into expenses, benefits paid in a state, savings and risk.

        Parameters
        ----------
        state : str, optional
            The state in which the life stays through each period; by default the first.
        every : str, default "year"
            The interval between rows, such as "quarter" or "month".
        duration : float or str, default 0
            The time already spent in the state.
        accumulated : mapping, optional
            As for `to_frame`, at the start of each period.

        Returns
        -------
        pandas.DataFrame
            A row for each period, with amounts discounted to its start.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(transitions={"alive -> dead": 0.02}, term=10, interest=0)
        >>> model.add_cashflow("death", transition="alive -> dead", amount=1000)
        >>> model.add_cashflow("premium", type="premium", state="alive", per_year=20)
        >>> print(round(msm.value(model).premium_split()["risk"].iloc[0], 2))
        20.0
        """
        return self._queries.split_sheet(state, every, duration, accumulated).to_frame()

    def _sheets(self) -> list[Sheet]:
        return [
            *self._queries.summary_sheets(),
            self._queries.summary_value_sheet(),
            self._queries.accuracy_sheet(),
        ]

    def _charts(self) -> Charts:
        return self._queries.charts()

    def __repr__(self) -> str:
        return f"<Valuation: solved={self.solved}, epv={self.epv}, error={self.error:.0e}>"


def policy_of(valuation: Valuation) -> PolicySheets:
    """Return the priced policy behind a valuation, which is not part of the public interface."""
    return valuation._queries
