"""Convert between the dependent rates, independent rates and forces of multiple decrements.

Arrays have shape (rows, causes), with a row for each year. A force is integrated over the year: it
is -log(1 - q) for the independent rate q, and equals the force itself if that is constant.

See Bowers et al., Actuarial Mathematics, on associated single decrement tables.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from msm._typing import Array
from msm.errors import ModelError, SolverError, suggest

KINDS = ("dependent", "independent", "force")
ASSUMPTIONS = ("constant force", "udd")
ROUNDING = 1e-5  # by which dependent rates may sum past 1; they are then scaled down
_SUM_TOLERANCE = 1e-14  # a proportion surviving below this is rounding error


def parse_choice(key: str, word: object, known: Sequence[str]) -> str:
    """Return the choice in `known` that `word` names, ignoring letter case and extra spaces."""
    choice = " ".join(str(word).lower().split())
    if choice not in known:
        raise ModelError(f"`{key}` cannot be '{word}'", fix=f"Choose from: {', '.join(known)}.")
    return choice


@dataclass(frozen=True)
class Decrements:
    """Causes of exit, and how they act within a year.

    The causes in `year_end` act at the end of the year, in that order. The others act throughout
    it, at constant forces or, with `udd`, each uniformly in its single-decrement table. An error's
    `rows` gives the row at fault.
    """

    causes: tuple[str, ...]
    between: str = "constant force"
    year_end: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for cause in self.year_end:
            if cause not in self.causes:
                fix = suggest(cause, self.causes)
                raise ModelError(f"`year_end` names '{cause}', which is not a cause", fix=fix)
            if self.year_end.count(cause) > 1:
                raise ModelError(f"`year_end` names '{cause}' twice", fix="Keep one.")

    @property
    def continuous_causes(self) -> list[int]:
        """Return the indices of the causes that act throughout the year."""
        return [k for k, cause in enumerate(self.causes) if cause not in self.year_end]

    def convert(self, rates: Array, holds: str, to: str) -> Array:
        """Convert `rates` from the kind `holds` to the kind `to`, each one of KINDS.

        The independent rate or force of a cause is NaN if no lives remain when it acts.
        """
        rates = self._checked(rates, holds)
        if holds == to:
            return rates
        with np.errstate(divide="ignore", invalid="ignore"):
            if holds == "dependent":
                forces = self._forces(rates)
            else:
                forces = rates if holds == "force" else -np.log1p(-rates)
            if to == "dependent":
                return self._dependent(forces)
        return forces if to == "force" else -np.expm1(-forces)

    def _checked(self, rates: Array, holds: str) -> Array:
        """Refuse impossible rates, and scale down dependent rates whose sum rounds to above 1."""
        noun = "force" if holds == "force" else f"{holds} rate"
        for invalid, problem, fix in (
            (np.isnan(rates), "is blank", "Write 0 if nobody leaves by that cause."),
            (rates < 0, "is negative", "Rates of exit are 0 or more."),
            ((rates > 1) & (holds != "force"), "is above 1", "Check `holds`, or give `per`."),
        ):
            for row, k in np.argwhere(invalid)[:1]:
                cause = f"the {noun} of '{self.causes[k]}' {problem}"
                raise ModelError(cause, fix=fix, rows=[row])
        if holds != "dependent":
            return rates
        total = rates.sum(axis=1)
        for row in np.flatnonzero(total > 1 + ROUNDING)[:1]:
            cause = f"the dependent rates sum to {total[row]:.6g}, which is more than all the lives"
            raise ModelError(cause, fix="Are they independent rates?", rows=[row])
        return rates / np.maximum(total, 1.0)[:, None]

    def _dependent(self, forces: Array) -> Array:
        """Return the dependent rates for the given forces."""
        dependent, continuous = np.empty_like(forces), forces[:, self.continuous_causes]
        total = continuous.sum(axis=1, keepdims=True)
        if self.between == "udd":
            dependent[:, self.continuous_causes] = [
                q * _udd_exposure(q)[0] for q in -np.expm1(-continuous)
            ]
        else:
            for row in np.flatnonzero(np.isinf(continuous).sum(axis=1) > 1)[:1]:
                raise ModelError(
                    "two causes each take all the lives at once, so their shares are unknown",
                    fix="Assume `udd`, put one under `year_end`, or give dependent rates.",
                    rows=[row],
                )
            shares = np.where(
                np.isinf(continuous), 1.0, np.where(continuous > 0, continuous / total, 0.0)
            )
            dependent[:, self.continuous_causes] = shares * -np.expm1(-total)
        remaining = np.exp(-total[:, 0])
        for k in map(self.causes.index, self.year_end):
            dependent[:, k] = remaining * -np.expm1(-forces[:, k])
            remaining = remaining * np.exp(-forces[:, k])
        return dependent

    def _forces(self, dependent: Array) -> Array:
        """Return the forces for the given dependent rates."""
        forces, continuous = np.empty_like(dependent), dependent[:, self.continuous_causes]
        exited = _snap_to_one(continuous.sum(axis=1))
        if self.between == "udd":
            forces[:, self.continuous_causes] = [
                -np.log1p(-_udd_independent_rates(d, row)) for row, d in enumerate(continuous)
            ]
        else:
            forces[:, self.continuous_causes] = np.where(
                continuous > 0, continuous * (-np.log1p(-exited) / exited)[:, None], 0.0
            )
        for k in map(self.causes.index, self.year_end):
            before, exited = exited, _snap_to_one(exited + dependent[:, k])
            q = np.where(exited == 1, 1.0, dependent[:, k] / (1 - before))
            forces[:, k] = np.where(before == 1, np.nan, -np.log1p(-q))
        return forces


def _snap_to_one(share: Array) -> Array:
    return np.where(share > 1 - _SUM_TOLERANCE, 1.0, share)


def _udd_exposure(q: Array) -> tuple[Array, Array]:
    """Return each cause's exposure under UDD, shape (causes,), and its Jacobian in `q`.

    The exposure of cause j is the integral, for s from 0 to 1, of the product of 1 - s q_k over the
    other causes k, by Gauss-Legendre quadrature. The dependent rate is q_j times the exposure.
    """
    nodes, weights = np.polynomial.legendre.leggauss(len(q) // 2 + 1)  # exact for this degree
    s, weights = (nodes[:, None] + 1) / 2, weights[:, None] / 2
    survival = 1 - s * q
    others = weights * survival.prod(axis=1, keepdims=True) / survival
    return others.sum(axis=0), -(others.T @ (s / survival)) * (1 - np.eye(len(q)))


def _udd_independent_rates(dependent: Array, row: int) -> Array:
    """Solve q * exposure(q) = `dependent` for the independent rates q under UDD.

    The method is Newton's, starting from the dependent rates. Both have shape (causes,).
    """
    q, free = dependent.copy(), dependent > 0
    if _snap_to_one(dependent.sum()) == 1:  # if all exit, the largest cause has q = 1
        largest = dependent == dependent.max()
        q[largest], free = 1.0, free & ~largest
    for _ in range(200):
        exposure, slopes = _udd_exposure(q)
        residual = dependent - q * exposure
        if (np.abs(residual) <= 4e-15 * dependent)[free].all():
            break
        jacobian = (np.diag(exposure) + q[:, None] * slopes)[np.ix_(free, free)]
        q[free] = (q[free] + np.linalg.lstsq(jacobian, residual[free])[0]).clip(
            dependent[free], 1.0
        )
    if np.abs(residual).max(initial=0.0) > 1e-12:
        cause = "no independent rates were found that give these dependent rates under UDD"
        raise SolverError(cause, fix="Assume `constant force`.", rows=[row])
    return q


def dependent_rates_from_counts(causes: Sequence[str], lives: Array, exits: Array) -> Array:
    """Return dependent rates from `lives`, shape (rows,), and `exits`, shape (rows, causes).

    The counts must reconcile to within their rounding. A blank exit is 0. Final rows with no lives,
    or with every exit blank, give no rates.
    """
    counts = np.column_stack([lives, np.where(np.isnan(exits), 0.0, exits)])
    for row, k in np.argwhere(~((counts >= 0) & np.isfinite(counts)))[:1]:
        what = f"exits by '{causes[k - 1]}'" if k else "lives"
        text = "blank" if np.isnan(counts[row, k]) else f"{counts[row, k]:g}"
        raise ModelError(f"the number of {what} is {text}", fix="Give 0 or more.", rows=[row])
    only_lives = bool(np.isnan(exits[-1]).all())
    exits, total = counts[:, 1:], counts[:, 1:].sum(axis=1)
    tolerance = _last_place(lives) + _last_place(exits) * len(causes) / 2 + 1e-8 * lives.max()
    for row, remaining in enumerate(lives - total):
        sums = f"{lives[row]:,.10g} lives less {total[row]:,.10g} exits leave {remaining:,.10g}"
        if remaining < -tolerance:
            raise ModelError(
                sums,
                fix="If some column is not a cause of exit, list those that are in `causes`.",
                rows=[row],
            )
        if row + 1 < len(lives) and abs(remaining - lives[row + 1]) > tolerance:
            raise ModelError(
                f"{sums}, but the next row has {lives[row + 1]:,.10g}",
                fix="Look for a typing slip, or for a cause that is missing or counted twice.",
                rows=[row],
            )
    count = len(lives) - only_lives
    count = int(np.flatnonzero(np.append(lives[:count], 0) == 0)[0])
    return exits[:count] / np.maximum(lives, total)[:count, None]


def _last_place(numbers: Array) -> float:
    """Return the unit of the last decimal place that any of the numbers uses."""
    for places in range(12):
        if np.allclose(numbers, np.round(numbers, places), rtol=1e-14, atol=0):
            return 10.0**-places
    return 0.0
