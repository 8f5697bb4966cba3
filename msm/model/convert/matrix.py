"""Build a model from a matrix of intensities or of yearly transition probabilities."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from msm._typing import Array
from msm.errors import ModelError
from msm.model.model import MAX_STATES, Model
from msm.schema.arrows import arrow
from msm.schema.frames import is_frame

if TYPE_CHECKING:
    import pandas as pd

_ROW_SUMS = {"intensities": 0, "probabilities": 1}
_MAX_ROUNDING = 0.0101


def from_matrix(frame: pd.DataFrame, *, holds: str | None = None, **keys: Any) -> Model:
    """Return the model of a matrix of constant intensities, or of yearly probabilities.

    A row's sum may be out by the rounding of its figures, up to 0.01. The diagonal takes up the
    difference; where it cannot, the row is scaled. Probabilities move lives at each year's end.

    Parameters
    ----------
    frame : pandas.DataFrame
        The index names the states that are left, and the columns those that are entered. A policy
        starts in the first row's state. A state with no row is absorbing.
    holds : {"intensities", "probabilities"}, optional
        By default the row sums, 0 or 1, decide. It is needed if the diagonal is blank.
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
    """
    states, matrix = _read(frame)
    for key in {"states", "transitions"} & set(keys):
        raise ModelError(
            f"`{key}` cannot be given beside a matrix, which sets them",
            fix="Make the model first, then change them.",
        )
    holds = holds or _what_it_holds(matrix)
    if holds not in _ROW_SUMS:
        raise ModelError('`holds` must be "intensities" or "probabilities"')
    figures = matrix[~np.isnan(matrix)]
    places = next((n for n in range(7) if np.allclose(figures.round(n), figures, 0, 1e-12)), 7)
    rounding = min(len(states) * 10.0**-places / 2, _MAX_ROUNDING) + 1e-12
    transitions = {}
    for k, row in enumerate(matrix):
        for target, rate in zip(states, _exits(row, k, states[k], holds, rounding), strict=True):
            if rate:
                move = {"probability": rate, "every": "year"} if _ROW_SUMS[holds] else rate
                transitions[arrow(states[k], target)] = move
    return Model(states=states, transitions=transitions, **keys)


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
        matrix = frame.astype(float).to_numpy()
    except (TypeError, ValueError) as error:
        raise ModelError(f"the matrix must hold only numbers: {error}") from None
    return states, matrix[:, [columns.index(state) for state in states]]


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


def _exits(row: Array, k: int, state: str, holds: str, rounding: float) -> list[float]:
    """Return row `k` with 0 on the diagonal, once its signs and its sum are checked."""
    stay, exits, total = row[k], np.nan_to_num(row), _ROW_SUMS[holds]
    exits[k] = 0
    if np.isinf(row).any() or (exits < 0).any() or (total and stay < 0):
        raise ModelError(f"the row '{state}' has negative or infinite {holds}")
    if np.isnan(stay) or not (stay or exits.any()):
        stay = max(1 - exits.sum(), 0) if total else -exits.sum()
    if abs(stay + exits.sum() - total) > rounding:
        raise ModelError(
            f"the row '{state}' sums to {stay + exits.sum():.8g}, but {holds} sum to {total}",
            fix="That is more than rounding. Check its figures, and divide percentages by 100.",
        )
    if total and exits.any() and (stay == 0 or exits.sum() > 1):
        exits /= stay + exits.sum()
    return [float(rate) for rate in exits]
