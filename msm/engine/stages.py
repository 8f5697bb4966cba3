"""One collocation step of a sparse linear system.

    dy_i/dx = source_i - decay_i y_i + sum over links (j, c) of c y_j

The stage equations are the same for every policy. Sweeps over the links solve them at a cost in
proportion to the edges; elimination takes over where they are stiff, or so few that it is quicker.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from msm.engine.rule import Rule
from msm.formula.term import Array

_STIFF = 2.5  # a step times a rate of decay, beyond which sweeps converge too slowly
_SWEEPS = 60
_DENSE_UNKNOWNS = 400
_DENSE_CELLS = 4_000_000


@dataclass
class Linear:
    """The coefficients within a step. Each broadcasts to (stages + 1, policies)."""

    decay: Sequence[Any]
    links: Sequence[Sequence[tuple[int, Any]]]
    source: Sequence[Any] | None = None


def solve_step(
    rule: Rule, equation: Linear, start: Array, h: Array, precision: float
) -> tuple[Array, Array]:
    """The values (states, stages + 1, policies) and their error (states, policies).

    The error is that of the step's polynomial anywhere within it; at the end it is far smaller.
    `precision` is the relative change at which sweeps stop.
    """
    states, policies = start.shape
    shape = (states, rule.stages + 1, policies)
    decay = np.empty(shape)
    for i, rate in enumerate(equation.decay):
        np.multiply(rate, h, out=decay[i])
    source = None
    if equation.source is not None:
        source = np.empty(shape)
        for i, rate in enumerate(equation.source):
            np.multiply(rate, h, out=source[i])
    links = [
        [(j, c * h if np.ndim(c) == 2 else np.broadcast_to(c * h, shape[1:])) for j, c in row]
        for row in equation.links
    ]
    scaled = Linear(decay, links, source)  # type: ignore[arg-type]

    if policies * (states * rule.stages) ** 2 < 20_000 + 300 * states:
        return _eliminated(rule, scaled, start)
    stiff = np.abs(decay).max(axis=(0, 1)) > _STIFF
    if not stiff.any():
        return _swept(rule, scaled, start, precision)
    values, error = np.empty(shape), np.empty(start.shape)
    lanes = np.flatnonzero(~stiff)
    if len(lanes):
        part = _lanes(scaled, lanes)
        values[..., lanes], error[:, lanes] = _swept(rule, part, start[:, lanes], precision)
    cells = min(states * rule.stages, _DENSE_UNKNOWNS) ** 2
    for lanes in np.array_split(np.flatnonzero(stiff), 1 + stiff.sum() * cells // _DENSE_CELLS):
        part = _lanes(scaled, lanes)
        values[..., lanes], error[:, lanes] = _eliminated(rule, part, start[:, lanes])
    return values, error


def _lanes(equation: Linear, lanes: Array) -> Linear:
    return Linear(
        np.asarray(equation.decay)[..., lanes],  # type: ignore[arg-type]
        [[(j, c[:, lanes]) for j, c in row] for row in equation.links],
        None if equation.source is None else np.asarray(equation.source)[..., lanes],  # type: ignore[arg-type]
    )


def _swept(rule: Rule, equation: Linear, start: Array, precision: float) -> tuple[Array, Array]:
    """Gauss-Seidel: each state in turn is integrated along the latest values of the others."""
    values = np.repeat(start[:, None], rule.stages + 1, axis=1)
    falls = np.empty_like(values)  # the slopes, negated
    work = np.empty_like(values[0])
    for sweep in range(_SWEEPS):
        last = values[:, -1].copy()
        for i, fall in enumerate(falls):
            np.multiply(equation.decay[i], values[i], out=fall)
            for j, rate in equation.links[i]:
                fall -= np.multiply(rate, values[j], out=work)
            if equation.source is not None:
                fall -= equation.source[i]
            np.subtract(start[i], np.matmul(rule.integrate, fall[1:], out=work[1:]), values[i, 1:])
        if sweep >= 2:
            size = np.abs(values[:, -1])
            change = np.abs(values[:, -1] - last)
            if (change <= precision * np.maximum(size, 1e-4 * size.max(axis=0))).all():
                break
    return values, np.abs(rule.defect @ falls) + change


def _eliminated(rule: Rule, equation: Linear, start: Array) -> tuple[Array, Array]:
    """Solves the stage equations at once, in a form that a huge rate scales but cannot spoil."""
    states, policies = start.shape
    stages, decay = rule.stages, np.asarray(equation.decay)
    known = rule.differentiate.sum(axis=1)[:, None] * start[:, None]
    slope = -decay[:, 0] * start
    if equation.source is not None:
        known += np.asarray(equation.source)[:, 1:]
        slope += np.asarray(equation.source)[:, 0]
    blocks = [(i, i, decay[i, 1:]) for i in range(states)]
    for i, row in enumerate(equation.links):
        for j, rate in row:
            blocks.append((i, j, -rate[1:]))
            slope[i] += rate[0] * start[j]
    solve = _dense if states * stages <= _DENSE_UNKNOWNS else _sparse
    values = np.empty((states, stages + 1, policies))
    values[:, 0] = start
    values[:, 1:] = solve(rule, blocks, known.reshape(-1, policies)).reshape(known.shape)
    from_nodes = rule.defect[1:] @ rule.differentiate
    defect = np.abs(rule.defect[0] * slope + from_nodes @ (values[:, 1:] - start[:, None]))
    # A stiff state forgets its defect at once. What is left is how well a polynomial fits it.
    damped = defect / (1 + rule.defect[0] * np.abs(decay[:, 0])) + np.abs(rule.top @ values)
    return values, np.minimum(defect, damped)


def _dense(rule: Rule, blocks: list[tuple[int, int, Array]], known: Array) -> Array:
    (unknowns, policies), stages = known.shape, rule.stages
    matrix = np.zeros((policies, unknowns, unknowns))
    flat = matrix.reshape(policies, -1)
    for i, j, diagonal in blocks:
        if i == j:
            own = slice(i * stages, (i + 1) * stages)
            matrix[:, own, own] = rule.differentiate
        corner = stages * (i * unknowns + j)
        flat[:, corner : corner + stages * (unknowns + 1) : unknowns + 1] += diagonal.T
    scale = np.abs(matrix).max(axis=2, keepdims=True)
    return np.linalg.solve(matrix / scale, known.T[..., None] / scale)[..., 0].T


def _sparse(rule: Rule, blocks: list[tuple[int, int, Array]], known: Array) -> Array:
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    stages, nodes = rule.stages, np.arange(rule.stages)
    own = sparse.kron(sparse.identity(len(known) // stages), rule.differentiate)
    rows, columns = (np.concatenate([b[k] * stages + nodes for b in blocks]) for k in (0, 1))
    entries = np.concatenate([diagonal for _, _, diagonal in blocks])
    solved = [
        spsolve((own + sparse.coo_array((entry, (rows, columns)), own.shape)).tocsc(), right)
        for entry, right in zip(entries.T, known.T, strict=True)
    ]
    return np.array(solved).T
