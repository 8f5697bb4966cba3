"""Build a model from a matrix of intensities or of yearly transition probabilities."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from msm._typing import Array
from msm.errors import ModelError, warn
from msm.model.model import MAX_STATES, Model
from msm.schema.arrows import arrow
from msm.schema.frames import is_frame

if TYPE_CHECKING:
    import pandas as pd

_ROW_SUMS = {"intensities": 0, "probabilities": 1}
_MAX_ROUNDING = 0.0101
# Relative to the largest figure: what arithmetic leaves of a 0, in double and in single precision.
_NOISE, _NEGATIVE_NOISE = 1e-14, 1e-6
_LOGARITHM_FIX = "If it is the logarithm of a yearly matrix, give that with `continuous=True`."


def from_matrix(
    frame: pd.DataFrame, *, holds: str | None = None, continuous: bool = False, **keys: Any
) -> Model:
    """Return the model of a matrix of constant intensities, or of yearly probabilities.

    A row's sum may be out by the rounding of its figures, up to 0.01. The diagonal takes up the
    difference; where it cannot, the row is scaled. What floating point leaves in place of 0 is
    taken as 0. Probabilities move lives at each year's end, unless `continuous` is set.

    Parameters
    ----------
    frame : pandas.DataFrame
        The index names the states that are left, and the columns those that are entered. A policy
        starts in the first row's state. A state with no row is absorbing.
    holds : {"intensities", "probabilities"}, optional
        By default the row sums, 0 or 1, decide. It is needed if the diagonal is blank.
    continuous : bool, optional
        Let lives move at any time, with the constant intensities that give the yearly
        probabilities: the matrix logarithm. If some of those would be negative, they are set to 0,
        the rest of each row is scaled to keep its sum, and a warning gives the largest error.
    **keys
        Keys of a model file, such as `term`, `interest` and `cashflows`.

    Returns
    -------
    Model

    Examples
    --------
    >>> import msm
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"alive": [0.9], "dead": [0.1]}, index=["alive"])
    >>> round(msm.probabilities(msm.from_matrix(frame, term=5)).at(2, "alive"), 4)
    0.81
    >>> model = msm.from_matrix(frame, continuous=True, term=5)
    >>> round(msm.probabilities(model).at(0.5, "alive"), 4)  # the square root of 0.9
    0.9487
    """
    states, matrix = _read(frame)
    for key in {"states", "transitions"} & set(keys):
        raise ModelError(
            f"`{key}` cannot be given beside a matrix, which sets them",
            fix="Make the model first, then change them.",
        )
    holds = holds or _what_it_holds(matrix)
    if not isinstance(holds, str) or holds not in _ROW_SUMS:
        raise ModelError('`holds` must be "intensities" or "probabilities"')
    roundings = _roundings(matrix)
    exits = np.zeros((len(states), len(states)))
    for k, row in enumerate(matrix):
        exits[k] = _exits(row, k, states[k], holds, roundings[k])
    is_chain = holds == "probabilities" and not continuous
    if holds == "probabilities" and continuous:
        exits = _intensities(exits, states, max(roundings.max() / len(states), 1e-6))
    transitions = {}
    for i, j in np.argwhere(exits):
        rate = float(exits[i, j])
        move = {"probability": rate, "every": "year"} if is_chain else rate
        transitions[arrow(states[i], states[j])] = move
    return Model(states=states, transitions=transitions, **keys)


def _roundings(matrix: Array) -> Array:
    """Return how far each row's sum may be out, if figures are rounded to places or to digits."""
    figures = np.abs(np.nan_to_num(matrix, posinf=0, neginf=0))
    leading = 10.0 ** np.floor(np.log10(np.where(figures > 0, figures, 1)))

    def last_place(x: Array) -> float:
        return 10.0 ** -next((n for n in range(7) if np.allclose(x.round(n), x, 0, 1e-12)), 6)

    units = np.maximum(last_place(figures), last_place(figures / leading) * leading * (figures > 0))
    return np.asarray(np.minimum(units.sum(axis=1) / 2, _MAX_ROUNDING) + 1e-12)


def _intensities(exits: Array, states: list[str], tolerance: float) -> Array:
    """Return the intensities, with 0 on the diagonal, that give the yearly probabilities `exits`.

    Where the logarithm is no generator, this is the weighted adjustment of Israel, Rosenthal and
    Wei (2001), "Finding generators for Markov chains via empirical transition matrices".
    """
    from scipy.linalg import expm, logm

    yearly = exits + np.diag(np.maximum(1 - exits.sum(axis=1), 0))
    fix = "Leave out `continuous`, so that lives move at each year's end, or give intensities."
    for k in np.flatnonzero(yearly.diagonal() < 1e-12):
        cause = f"no life stays in '{states[k]}' for a year, which no finite intensity can give"
        raise ModelError(cause, fix=fix)
    roots = np.linalg.eigvals(yearly)
    if ((roots.real < 1e-12) & (np.abs(roots.imag) < 1e-9)).any():
        cause = "no constant intensities give this matrix, as it has an eigenvalue of 0 or less"
        raise ModelError(cause, fix=fix)
    with warnings.catch_warnings():  # its accuracy is checked below
        warnings.simplefilter("ignore")
        logarithm = np.real(logm(yearly))
    rates = np.where(np.eye(len(states), dtype=bool), 0, logarithm)
    rates[np.abs(rates) < 100 * _NOISE * np.abs(logarithm).max()] = 0
    lacking, rates = -np.minimum(rates, 0).sum(axis=1), np.maximum(rates, 0)
    weights = rates.sum(axis=1) + np.abs(logarithm.diagonal())
    rates *= (1 - lacking / np.where(weights > 0, weights, 1))[:, None]
    found = expm(rates - np.diag(rates.sum(axis=1)))
    i, j = np.unravel_index(np.abs(found - yearly).argmax(), yearly.shape)
    if abs(found[i, j] - yearly[i, j]) > min(tolerance, 1e-4):
        warn(
            "the matrix's logarithm has negative intensities, which are taken as 0. The yearly "
            f"probability furthest out is {arrow(states[i], states[j])}: {found[i, j]:.4g}, "
            f"in place of {yearly[i, j]:.4g}",
            fix="To keep the matrix exactly, leave out `continuous`.",
        )
    return np.asarray(rates)


def _read(frame: Any) -> tuple[list[str], Array]:
    """Return the states, and the numbers with row k and column k for the same state."""
    if not is_frame(frame) or frame.empty:
        fix = "Give `pandas.DataFrame(values, index=states, columns=states)`."
        raise ModelError("the matrix must be a DataFrame with at least one row", fix=fix)
    rows, columns = ([str(name).strip() for name in axis] for axis in frame.axes)
    if len(columns) > MAX_STATES:
        raise ModelError(f"there are more states than the limit of {MAX_STATES}")
    if len(set(rows)) < len(rows) or len(set(columns)) < len(columns):
        raise ModelError("the matrix names a state twice", fix="Give each one row and one column.")
    for name in (name for name in rows if name not in columns):
        fix = "Name the states in the index and in the columns, as with `index_col=0`."
        raise ModelError(f"the row '{name}' has no column", fix=fix)
    states = list(dict.fromkeys([*rows, *columns]))
    try:
        cells = np.array([[_number(cell) for cell in row] for row in frame.astype(object).values])
    except (TypeError, ValueError, OverflowError) as error:
        raise ModelError(f"the matrix must hold only numbers: {error}") from None
    matrix = cells.real
    scale = np.abs(matrix[np.isfinite(matrix)]).max(initial=0)
    if (np.abs(cells.imag) > _NEGATIVE_NOISE * scale).any():
        raise ModelError("the matrix has complex numbers", fix=_LOGARITHM_FIX)
    for k, row in enumerate(matrix):
        is_noise = (row > -_NEGATIVE_NOISE * scale) & (row < _NOISE * scale)
        own = columns.index(rows[k])
        exits = np.nansum(np.delete(np.where(is_noise, 0, row), own))
        if exits and np.isclose(row[own], -exits, rtol=0.5, atol=0):  # small, but real
            is_noise[own] = False
        row[is_noise] = 0
    return states, matrix[:, [columns.index(state) for state in states]]


def _number(cell: Any) -> complex:
    """Return the number in a cell, which may be text such as `5%`, or NaN for a blank."""
    import pandas as pd

    if isinstance(cell, str):
        text = cell.strip()
        if text in ("", "-"):
            return complex(np.nan)
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    return complex(np.nan if pd.isna(cell) else cell)


def _what_it_holds(matrix: Array) -> str:
    stays = matrix.diagonal()[np.nan_to_num(matrix).any(axis=1)]
    if (stays < 0).any():
        return "intensities"
    if (stays > 0).any():
        return "probabilities"
    fix = 'Give `holds="intensities"` or `holds="probabilities"`.'
    raise ModelError(
        "the diagonal does not show whether these are intensities or probabilities", fix=fix
    )


def _exits(row: Array, k: int, state: str, holds: str, rounding: float) -> Array:
    """Return row `k` with 0 on the diagonal, once its signs and its sum are checked."""
    stay, exits, total = row[k], np.nan_to_num(row), _ROW_SUMS[holds]
    exits[k] = 0
    if np.isinf(row).any() or (exits < 0).any() or (total and stay < 0):
        fix = _LOGARITHM_FIX if not total and (exits < 0).any() else ""
        raise ModelError(f"the row '{state}' has negative or infinite {holds}", fix=fix)
    if np.isnan(stay) or not (stay or exits.any()):
        stay = max(1 - exits.sum(), 0) if total else -exits.sum()
    if abs(stay + exits.sum() - total) > rounding:
        raise ModelError(
            f"the row '{state}' sums to {stay + exits.sum():.8g}, but {holds} sum to {total}",
            fix="That is more than rounding. Check its figures, and divide percentages by 100.",
        )
    if total and exits.any() and (stay == 0 or exits.sum() > 1):
        exits /= stay + exits.sum()
    return exits
