"""One collocation step of a sparse linear system.

    dy_i/dx = source_i - decay_i y_i + sum over links (j, c) of c y_j

The stage equations are the same for every policy. Sweeps over the links solve them at a cost in
proportion to the edges; elimination takes over where they are stiff, or so few that it is quicker.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from msm._typing import Array
from msm.numerics.radau import Rule

_MAX_DEVIATION = (
    2.5  # a step times a decay, this far from the batch's usual one, slows sweeps too much
)
_STIFF = 200.0  # beyond this, sweeps could stall and look as if they had converged
_MAX_SWEEPS = 40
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
        values = _solve_directly(rule, scaled, start)
        return values, _error_estimate(rule, scaled, values, True)
    moving = np.flatnonzero(h)
    sample = np.sort(decay[:, 1:, moving[:: len(moving) // 7 + 1]], axis=2)
    median = (
        np.clip(sample[..., sample.shape[2] // 2], 0, _STIFF) if len(moving) else decay[:, 1:, 0]
    )
    deviation = median[..., None] - decay[:, 1:]
    direct = (np.abs(deviation[:, [0, -1]]) > _MAX_DEVIATION + median[:, [0, -1], None] / 4).any(
        axis=(0, 1)
    )
    largest = decay.max()
    if largest > _STIFF:
        direct |= decay.max(axis=(0, 1)) > _STIFF
    direct &= h != 0
    values, change = _gauss_seidel(rule, scaled, start, median, deviation, precision, direct)
    if direct.any():
        cells = min(states * rule.stages, _DENSE_UNKNOWNS) ** 2
        for index in np.array_split(
            np.flatnonzero(direct), 1 + direct.sum() * cells // _DENSE_CELLS
        ):
            values[..., index] = _solve_directly(
                rule, _select_policies(scaled, index), start[:, index]
            )
        change[:, direct] = 0.0
    return values, _error_estimate(rule, scaled, values, largest > _MAX_DEVIATION) + change


def _error_estimate(rule: Rule, equation: Linear, values: Array, stiff: bool) -> Array:
    """The defect: the slope at the start, against that of the step's polynomial."""
    start, decay = values[:, 0], np.asarray(equation.decay)[:, 0]
    slope = -decay * start
    if equation.source is not None:
        slope += np.asarray(equation.source)[:, 0]
    for i, row in enumerate(equation.links):
        for j, rate in row:
            slope[i] += rate[0] * start[j]
    from_nodes = rule.defect[1:] @ rule.differentiate
    defect = np.abs(rule.defect[0] * slope + from_nodes @ (values[:, 1:] - start[:, None]))
    if not stiff:
        return defect
    # A stiff state forgets its defect at once. What is left is how well a polynomial fits it.
    damped = defect / (1 + rule.defect[0] * np.abs(decay)) + np.abs(rule.top @ values)
    return np.minimum(defect, damped)


def _select_policies(equation: Linear, index: Array) -> Linear:
    return Linear(
        np.asarray(equation.decay)[..., index],  # type: ignore[arg-type]
        [[(j, c[:, index]) for j, c in row] for row in equation.links],
        None if equation.source is None else np.asarray(equation.source)[..., index],  # type: ignore[arg-type]
    )


@np.errstate(over="ignore", invalid="ignore")  # a sweep that runs away is not used
def _gauss_seidel(
    rule: Rule,
    equation: Linear,
    start: Array,
    median: Array,
    deviation: Array,
    precision: float,
    direct: Array,
) -> tuple[Array, Array]:
    """Gauss-Seidel: each state in turn is solved along the latest values of the others.

    The `usual` decay is solved exactly, so only the links and what is `unlike` it are iterated.
    Returns the values and their last change. Policies that do not converge are added to `hard`.
    """
    values = np.repeat(start[:, None], rule.stages + 1, axis=1)
    change = np.zeros(start.shape)
    if direct.all():
        return values, change
    weights = np.hstack([np.ones((rule.stages, 1)), rule.integrate])
    solve = np.linalg.solve(np.eye(rule.stages) + rule.integrate * median[:, None], weights)
    inputs, work = np.empty_like(values[0]), np.empty_like(values[0, 1:])
    forcing = inputs[1:]
    for sweep in range(_MAX_SWEEPS):
        last = values[:, -1].copy()
        for i, state_values in enumerate(values):
            inputs[0] = start[i]
            np.multiply(deviation[i], state_values[1:], out=forcing)
            for j, rate in equation.links[i]:
                forcing += np.multiply(rate[1:], values[j, 1:], out=work)
            if equation.source is not None:
                forcing += equation.source[i][1:]
            np.matmul(solve[i], inputs, out=state_values[1:])
        if sweep >= 2:
            size = np.abs(values[:, -1])
            change = np.abs(np.subtract(values[:, -1], last, out=last), out=last)
            size = np.maximum(size, 1e-4 * size.max(axis=0), out=size)
            done = (change <= precision * size).all(axis=0) | direct
            unconverged = len(done) - np.count_nonzero(done)
            # The last few are quicker to eliminate than all are to sweep again.
            if unconverged * len(start) * rule.stages * 8 <= len(done):
                break
    direct |= ~done
    return values, change


def _solve_directly(rule: Rule, equation: Linear, start: Array) -> Array:
    """Solves the stage equations at once, in a form that a huge rate scales but cannot spoil."""
    states, policies = start.shape
    rhs = rule.differentiate.sum(axis=1)[:, None] * start[:, None]
    if equation.source is not None:
        rhs += np.asarray(equation.source)[:, 1:]
    blocks = [(i, i, equation.decay[i][1:]) for i in range(states)]
    blocks += [(i, j, -rate[1:]) for i, row in enumerate(equation.links) for j, rate in row]
    solve: Any = partial(_solve_dense, forward=equation.source is None)
    if states * rule.stages > _DENSE_UNKNOWNS:
        solve = _solve_sparse
    values = np.empty((states, rule.stages + 1, policies))
    values[:, 0] = start
    values[:, 1:] = solve(rule, blocks, rhs.reshape(-1, policies)).reshape(rhs.shape)
    return values


def _solve_dense(
    rule: Rule, blocks: list[tuple[int, int, Array]], rhs: Array, forward: bool
) -> Array:
    (unknowns, policies), stages = rhs.shape, rule.stages
    matrix = np.zeros((policies, unknowns, unknowns))
    flat = matrix.reshape(policies, -1)
    for i, j, diagonal in blocks:
        if i == j:
            block = slice(i * stages, (i + 1) * stages)
            matrix[:, block, block] = rule.differentiate
        corner = stages * (i * unknowns + j)
        flat[:, corner : corner + stages * (unknowns + 1) : unknowns + 1] += diagonal.T
    # A huge rate fills a column of the forward equations, and a row of Thiele's.
    scale = np.abs(flat[:, :: unknowns + 1])
    if forward:
        return (np.linalg.solve(matrix / scale[:, None], rhs.T[..., None])[..., 0] / scale).T
    return np.linalg.solve(matrix / scale[..., None], (rhs.T / scale)[..., None])[..., 0].T


def _solve_sparse(rule: Rule, blocks: list[tuple[int, int, Array]], rhs: Array) -> Array:
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    stages, nodes = rule.stages, np.arange(rule.stages)
    derivative = sparse.kron(sparse.identity(len(rhs) // stages), rule.differentiate)
    rows, columns = (np.concatenate([b[k] * stages + nodes for b in blocks]) for k in (0, 1))
    entries = np.concatenate([diagonal for _, _, diagonal in blocks])
    solved = [
        spsolve(
            (derivative + sparse.coo_array((entry, (rows, columns)), derivative.shape)).tocsc(),
            right,
        )
        for entry, right in zip(entries.T, rhs.T, strict=True)
    ]
    return np.array(solved).T
