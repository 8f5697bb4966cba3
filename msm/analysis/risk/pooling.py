"""The total loss on identical policies: its diversifiable risk and the percentile premium."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from msm._typing import Array
from msm.analysis.arguments import as_number, policy_fields
from msm.analysis.inputs import with_inputs
from msm.analysis.solvers import merged
from msm.analysis.valuation.value import Valuation, policy_of, value
from msm.errors import ModelError, SolverError, collected, warn
from msm.model.model import Model, place_of
from msm.numerics.roots import find_roots
from msm.results.result import Charts, Result
from msm.results.sheet import Chart, Sheet

if TYPE_CHECKING:
    import pandas as pd

_MODEL_BASIS = "own"  # the scenario that is the model's own basis
_MAX_SKEWNESS = 0.5


def portfolio_risk(
    model: Model,
    policies: int,
    probability: float | str | None = None,
    scenarios: Mapping[str, float | str] | None = None,
    *,
    policy: Mapping[str, Any] | None = None,
    tolerance: float | None = None,
) -> PortfolioRisk:
    """Return the mean and variance of the total loss at issue on a number of identical policies.

    The policies are independent given the scenario, and within each scenario their total loss is
    taken to be normal. A `probability` asks for the portfolio percentile premium as well.

    Parameters
    ----------
    model : Model
        The product.
    policies : int
        The number of policies.
    probability : float or str, optional
        Also solve the model's unknown so that a loss has this probability, such as "5%".
    scenarios : mapping of str to float or str, optional
        The probability of each of some of the model's `bases`, with "own" for the model's own.
        They must sum to 1.
    policy : mapping, optional
        Policy fields that override the model's defaults.
    tolerance : float, optional
        The relative error allowed in the solver.

    Returns
    -------
    PortfolioRisk

    Examples
    --------
    One policy's loss has a standard deviation of 30, so the premium is 10 + 1.645 * 30 / sqrt(400).

    >>> import msm
    >>> mortality = {"alive -> dead": "force(0.1)"}
    >>> model = msm.Model(transitions=mortality, term=1, interest=0, solve="P")
    >>> model.add_cashflow("premium", type="premium", state="alive", amount="P", at=0)
    >>> model.add_cashflow("death", transition="alive -> dead", amount=100)
    >>> risk = msm.portfolio_risk(model, 400, "5%")
    >>> round(risk.std, 2), round(float(risk.solved["P"]), 3)
    (600.0, 12.467)
    """
    if not (isinstance(policies, Integral) and policies > 0):
        raise ModelError(f"the number of policies must be a whole number, not {policies!r}")
    fields, weights = policy_fields(model, policy), _weights(scenarios or {_MODEL_BASIS: 1})

    def total_loss(overrides: Mapping[str, Any]) -> _NormalMixture:
        """Value the policy in each scenario, with `overrides` added to its fields."""
        bases = {
            name: None if name == _MODEL_BASIS and _MODEL_BASIS not in model.bases else name
            for name in weights
        }
        all_fields = {**fields, **overrides}
        valuations = {
            name: value(model, all_fields, basis, tolerance=tolerance)
            for name, basis in bases.items()
        }
        return _NormalMixture(int(policies), np.array(list(weights.values())), valuations)

    as_priced = total_loss({})
    if probability is None:
        result = PortfolioRisk(as_priced, None, None)
        return with_inputs(result, model, scenarios)
    if not 0 < (level := as_number(probability, "the probability")) < 1:
        fix = "Write 5% or 0.05."
        raise ModelError(f"the probability is {level:g}, but must lie between 0 and 1", fix=fix)
    if not (name := model.solve):
        fix = "Name the premium under `solve`."
        raise ModelError(
            "a target chance of a loss needs a premium to solve for", place_of(model), fix
        )
    scale = abs(as_priced.solved[name]) or 1.0

    def excess(x: Array, _: Array) -> Array:
        """Return the upper quantile of the loss per policy at the premium `scale * (1 + x)`."""
        return np.array([total_loss({name: scale * (1 + float(x[0]))}).upper_quantile(level)])

    with collected():
        root = scale * (1 + find_roots(excess, 1, 1e-9)[0])
    if not 0 < root < 1e6 * scale:
        cause = f"no positive value of '{name}' holds the chance of a loss to {level:.4g}"
        fix = "With so few policies, use `simulate`."
        raise SolverError(cause, place_of(model, "solve"), fix)
    loaded = total_loss({name: root})
    loaded.warn_if_skewed()
    result = PortfolioRisk(as_priced, loaded, level)
    return with_inputs(result, model, scenarios)


def _weights(scenarios: Mapping[str, Any]) -> dict[str, float]:
    weights = {name: as_number(x, f"the weight of '{name}'") for name, x in scenarios.items()}
    if min(weights.values()) < 0 or abs(sum(weights.values()) - 1) > 1e-6:
        raise ModelError(
            f"the weights of the scenarios sum to {sum(weights.values()):.6g}",
            fix="None may be negative, and they must sum to 1. "
            f"'{_MODEL_BASIS}' is the model's own basis.",
        )
    return weights


class _NormalMixture:
    """The loss on `count` policies, approximated by one normal distribution per scenario."""

    def __init__(self, count: int, weights: Array, valuations: Mapping[str, Valuation]) -> None:
        self.count, self.weights, self.valuations = count, weights, valuations
        self.solved = dict(next(iter(valuations.values())).solved)
        self.means = np.array([policy_of(v).priced.policy_value[0] for v in valuations.values()])
        self.stds = np.array([v.std() for v in valuations.values()])

    def probability_above(self, loss: float) -> float:
        """Return the probability that the average loss per policy exceeds `loss`."""
        from scipy.special import ndtr

        std_of_mean = np.maximum(self.stds / np.sqrt(self.count), 1e-100)
        return float(self.weights @ ndtr((self.means - loss) / std_of_mean))

    def upper_quantile(self, probability: float) -> float:
        """Return the average loss per policy that is exceeded with this `probability`."""
        from scipy.optimize import brentq

        margin = 40 * self.stds.max() / np.sqrt(self.count) + 1e-9 * (1 + np.abs(self.means).max())
        bracket = self.means.min() - margin, self.means.max() + margin
        return float(
            brentq(
                lambda loss: self.probability_above(loss) - probability,
                *bracket,
                xtol=1e-12 * margin,
            )
        )

    def warn_if_skewed(self) -> None:
        """Warn if the total loss in any scenario is too skewed to be taken as normal."""
        worst = max((v.skewness() / np.sqrt(self.count) for v in self.valuations.values()), key=abs)
        if abs(worst) > _MAX_SKEWNESS:
            cause = f"the total loss has a skewness of {worst:.2g}, so it is far from normal"
            warn(cause, fix="Check the chance of a loss with `simulate`.")


class PortfolioRisk(Result):
    """The result of `portfolio_risk`. Everything but `solved` is at the model's own premium.

    Attributes
    ----------
    mean, variance, std : float
        The moments of the total loss.
    diversifiable : float
        The part of the variance that grows in proportion to the number of policies.
    systematic : float
        The part that is due to the scenario, and grows with the square of that number.
    chance_of_loss : float
        The probability of a positive total loss, by the normal approximation in each scenario.
    solved : mapping of str to float
        The value of the unknown at which a loss has the given `probability`; empty without one.
    solver : str
        The numerical methods used, in words.
    """

    def __init__(
        self, as_priced: _NormalMixture, loaded: _NormalMixture | None, probability: float | None
    ) -> None:
        self._as_priced, self._probability, count = as_priced, probability, as_priced.count
        self.solver = merged(each.solver for each in as_priced.valuations.values())
        mean = as_priced.weights @ as_priced.means
        self.mean, self.chance_of_loss = float(count * mean), as_priced.probability_above(0.0)
        self.diversifiable = float(count * as_priced.weights @ as_priced.stds**2)
        self.systematic = float(count**2 * as_priced.weights @ (as_priced.means - mean) ** 2)
        self.variance = self.diversifiable + self.systematic
        self.std, self.solved = self.variance**0.5, loaded.solved if loaded else {}

    def to_frame(self) -> pd.DataFrame:
        """Return each scenario's weight, and the mean and standard deviation of one policy's loss.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> import msm
        >>> death = {"transition": "alive -> dead", "amount": 100}
        >>> keys = {"term": 1, "interest": 0, "cashflows": {"death": death}}
        >>> model = msm.Model(transitions={"alive -> dead": "force(0.1)"}, **keys)
        >>> msm.portfolio_risk(model, 400).to_frame()["standard deviation"].round(3).tolist()
        [30.0]
        """
        return self._sheets()[1].to_frame()

    def _sheets(self) -> list[Sheet]:
        as_priced = self._as_priced
        suffix = f"for a {100 * (self._probability or 0):g}% chance of a loss"
        measures = {
            **as_priced.solved,
            "mean": self.mean,
            "standard deviation": self.std,
            "variance that diversifies": self.diversifiable,
            "variance that does not": self.systematic,
            "chance of a loss": self.chance_of_loss,
            **{f"{name} {suffix}": x for name, x in self.solved.items()},
        }
        summary = {"measure": list(measures), "value": list(measures.values())}
        by_scenario = {
            "weight": as_priced.weights,
            "mean": as_priced.means,
            "standard deviation": as_priced.stds,
        }
        return [
            Sheet.of("risk", f"Total loss on {as_priced.count:,} policies", summary, lookup=True),
            Sheet.of(
                "scenarios",
                "Loss on one policy",
                {"scenario": list(as_priced.valuations)},
                by_scenario,
            ),
        ]

    def _charts(self) -> Charts:
        parts = {"part": ["diversifies", "does not diversify"]}
        variance = {"variance": [self.diversifiable, self.systematic]}
        split = Sheet.of("variance", "Variance of the total loss", parts, variance)
        return {
            "scenarios": lambda: Chart(self._sheets()[1], "bars", "loss", (2, 3)),
            "variance": lambda: Chart(split, "bars", "variance"),
        }

    def __repr__(self) -> str:
        return f"<PortfolioRisk: std={self.std:.6g}, solved={self.solved}>"
