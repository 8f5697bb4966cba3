"""The risk of many like policies: what pooling removes, and the premium that covers the rest."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from msm._typing import Array
from msm.analysis.questions import as_number, one_policy
from msm.analysis.valuation.value import Valuation, value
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
    """The total loss at issue on some like `policies`, which are independent in each scenario.

    `scenarios` gives a weight to each of some bases, with "own" for the model's own. With a
    `probability`, the unknown is also solved so that a loss is no likelier than that.
    """
    if not (isinstance(policies, Integral) and policies > 0):
        raise ModelError(f"the number of policies must be a whole number, not {policies!r}")
    fields, weights = one_policy(model, policy), _weights(scenarios or {_MODEL_BASIS: 1})

    def total_loss(overrides: Mapping[str, Any]) -> _NormalMixture:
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
        return PortfolioRisk(as_priced, None, None)
    if not 0 < (level := as_number(probability, "the probability")) < 1:
        fix = "Write 5% or 0.05."
        raise ModelError(f"the probability is {level:g}, but must lie between 0 and 1", fix=fix)
    if not (name := model.solve):
        fix = "Name the premium under `solve`."
        raise ModelError("a probability needs an unknown to solve for", place_of(model), fix)
    scale = abs(as_priced.solved[name]) or 1.0

    def excess(x: Array, _: Array) -> Array:
        return np.array([total_loss({name: scale * (1 + float(x[0]))}).upper_quantile(level)])

    with collected():
        root = scale * (1 + find_roots(excess, 1, 1e-9)[0])
    if not 0 < root < 1e6 * scale:
        cause = f"no positive value of '{name}' holds the chance of a loss to {level:.4g}"
        fix = "With so few policies, use `simulate`."
        raise SolverError(cause, place_of(model, "solve"), fix)
    loaded = total_loss({name: root})
    loaded.warn_if_skewed()
    return PortfolioRisk(as_priced, loaded, level)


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
    """In each scenario the total loss is taken as normal."""

    def __init__(self, count: int, weights: Array, valuations: Mapping[str, Valuation]) -> None:
        self.count, self.weights, self.valuations = count, weights, valuations
        self.solved = dict(next(iter(valuations.values())).solved)
        self.means = np.array([v._priced.policy_value[0] for v in valuations.values()])
        self.stds = np.array([v.std() for v in valuations.values()])

    def probability_above(self, loss: float) -> float:
        """Of a loss for each policy above this."""
        from scipy.special import ndtr

        std_of_mean = np.maximum(self.stds / np.sqrt(self.count), 1e-100)
        return float(self.weights @ ndtr((self.means - loss) / std_of_mean))

    def upper_quantile(self, probability: float) -> float:
        """The loss for each policy that is exceeded with this chance."""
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
        worst = max((v.skewness() / np.sqrt(self.count) for v in self.valuations.values()), key=abs)
        if abs(worst) > _MAX_SKEWNESS:
            cause = f"the total loss has a skewness of {worst:.2g}, so it is far from normal"
            warn(cause, fix="Check the chance of a loss with `simulate`.")


class PortfolioRisk(Result):
    """The result of `portfolio_risk`. All but `solved` is at the model's own premium.

    Attributes:
        mean, variance, std: of the total loss.
        diversifiable: the part of the variance that grows only in proportion to the policies.
        systematic: the part that comes from the scenario, and grows with their square.
        chance_of_loss: by the normal approximation within each scenario.
        solved: the unknown that holds that chance to the probability, if one was given.
    """

    def __init__(
        self, as_priced: _NormalMixture, loaded: _NormalMixture | None, probability: float | None
    ) -> None:
        self._as_priced, self._probability, count = as_priced, probability, as_priced.count
        mean = as_priced.weights @ as_priced.means
        self.mean, self.chance_of_loss = float(count * mean), as_priced.probability_above(0.0)
        self.diversifiable = float(count * as_priced.weights @ as_priced.stds**2)
        self.systematic = float(count**2 * as_priced.weights @ (as_priced.means - mean) ** 2)
        self.variance = self.diversifiable + self.systematic
        self.std, self.solved = self.variance**0.5, loaded.solved if loaded else {}

    def to_frame(self) -> pd.DataFrame:
        """One policy's loss in each scenario."""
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
