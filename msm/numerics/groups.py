"""Group the rows that agree in some columns."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from msm._typing import Array


def group_numbers(columns: Iterable[Array], size: int) -> Array:
    """Return the group of each of `size` rows, numbered from 0 in the sorted order of its values.

    >>> group_numbers([np.array(["M", "F", "M", "M"]), np.array([2, 2, 1, 2])], 4).tolist()
    [2, 0, 1, 2]
    """
    groups = np.zeros(size, int)
    for column in columns:
        codes = np.unique(column, return_inverse=True)[1]
        groups = np.unique(groups * size + codes, return_inverse=True)[1]
    return groups


def expand(counts: Array) -> tuple[Array, Array]:
    """Return each position `counts` times, and the rank of each among its repeats."""
    owner = np.arange(len(counts)).repeat(counts)
    return owner, np.arange(len(owner)) - (counts.cumsum() - counts)[owner]
