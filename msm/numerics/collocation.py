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

_UNLIKE = 2.5  # a step times a decay, this far from the batch's usual one, slows sweeps too much
_STIFF = 200.0  # beyond this, sweeps could stall and look as if they had converged
_SWEEPS = 40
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
        values = _eliminated(rule, scaled, start)
        return values, _error(rule, scaled, values, True)
    moving = np.flatnonzero(h)
    sample = np.sort(decay[:, 1:, moving[:: len(moving) // 7 + 1]], axis=2)
    usual = (
        np.clip(sample[..., sample.shape[2] // 2], 0, _STIFF) if len(moving) else decay[:, 1:, 0]
    )
    unlike = usual[..., None] - decay[:, 1:]
    hard = (np.abs(unlike[:, [0, -1]]) > _UNLIKE + usual[:, [0, -1], None] / 4).any(axis=(0, 1))
    largest = decay.max()
    if largest > _STIFF:
        hard |= decay.max(axis=(0, 1)) > _STIFF
    hard &= h != 0
    values, change = _swept(rule, scaled, start, usual, unlike, precision, hard)
    if hard.any():
        cells = min(states * rule.stages, _DENSE_UNKNOWNS) ** 2
        for policy_indices in np.array_split(
            np.flatnonzero(hard), 1 + hard.sum() * cells // _DENSE_CELLS
        ):
            values[..., policy_indices] = _eliminated(
                rule, _policy_indices(scaled, policy_indices), start[:, policy_indices]
            )
        change[:, hard] = 0.0
    return values, _error(rule, scaled, values, largest > _UNLIKE) + change


def _error(rule: Rule, equation: Linear, values: Array, stiff: bool) -> Array:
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


def _policy_indices(equation: Linear, policy_indices: Array) -> Linear:
    return Linear(
        np.asarray(equation.decay)[..., policy_indices],  # type: ignore[arg-type]
        [[(j, c[:, policy_indices]) for j, c in row] for row in equation.links],
        None if equation.source is None else np.asarray(equation.source)[..., policy_indices],  # type: ignore[arg-type]
    )


@np.errstate(over="ignore", invalid="ignore")  # a sweep that runs away is not used
def _swept(
    rule: Rule,
    equation: Linear,
    start: Array,
    usual: Array,
    unlike: Array,
    precision: float,
    hard: Array,
) -> tuple[Array, Array]:
    """Gauss-Seidel: each state in turn is solved along the latest values of the others.

    The `usual` decay is solved exactly, so only the links and what is `unlike` it are iterated.
    Returns the values and their last change. Policies that do not converge are added to `hard`.
    """
    values = np.repeat(start[:, None], rule.stages + 1, axis=1)
    change = np.zeros(start.shape)
    if hard.all():
        return values, change
    weights = np.hstack([np.ones((rule.stages, 1)), rule.integrate])
    solve = np.linalg.solve(np.eye(rule.stages) + rule.integrate * usual[:, None], weights)
    given, work = np.empty_like(values[0]), np.empty_like(values[0, 1:])
    drive = given[1:]
    for sweep in range(_SWEEPS):
        last = values[:, -1].copy()
        for i, own in enumerate(values):
            given[0] = start[i]
            np.multiply(unlike[i], own[1:], out=drive)
            for j, rate in equation.links[i]:
                drive += np.multiply(rate[1:], values[j, 1:], out=work)
            if equation.source is not None:
                drive += equation.source[i][1:]
            np.matmul(solve[i], given, out=own[1:])
        if sweep >= 2:
            size = np.abs(values[:, -1])
            change = np.abs(np.subtract(values[:, -1], last, out=last), out=last)
            size = np.maximum(size, 1e-4 * size.max(axis=0), out=size)
            done = (change <= precision * size).all(axis=0) | hard
            left = len(done) - np.count_nonzero(done)
            # The last few are quicker to eliminate than all are to sweep again.
            if left * len(start) * rule.stages * 8 <= len(done):
                break
    hard |= ~done
    return values, change


def _eliminated(rule: Rule, equation: Linear, start: Array) -> Array:
    """Solves the stage equations at once, in a form that a huge rate scales but cannot spoil."""
    states, policies = start.shape
    known = rule.differentiate.sum(axis=1)[:, None] * start[:, None]
    if equation.source is not None:
        known += np.asarray(equation.source)[:, 1:]
    blocks = [(i, i, equation.decay[i][1:]) for i in range(states)]
    blocks += [(i, j, -rate[1:]) for i, row in enumerate(equation.links) for j, rate in row]
    solve: Any = partial(_dense, forward=equation.source is None)
    if states * rule.stages > _DENSE_UNKNOWNS:
        solve = _sparse
    values = np.empty((states, rule.stages + 1, policies))
    values[:, 0] = start
    values[:, 1:] = solve(rule, blocks, known.reshape(-1, policies)).reshape(known.shape)
    return values


def _dense(rule: Rule, blocks: list[tuple[int, int, Array]], known: Array, forward: bool) -> Array:
    (unknowns, policies), stages = known.shape, rule.stages
    matrix = np.zeros((policies, unknowns, unknowns))
    flat = matrix.reshape(policies, -1)
    for i, j, diagonal in blocks:
        if i == j:
            own = slice(i * stages, (i + 1) * stages)
            matrix[:, own, own] = rule.differentiate
        corner = stages * (i * unknowns + j)
        flat[:, corner : corner + stages * (unknowns + 1) : unknowns + 1] += diagonal.T
    # A huge rate fills a column of the forward equations, and a row of Thiele's.
    scale = np.abs(flat[:, :: unknowns + 1])
    if forward:
        return (np.linalg.solve(matrix / scale[:, None], known.T[..., None])[..., 0] / scale).T
    return np.linalg.solve(matrix / scale[..., None], (known.T / scale)[..., None])[..., 0].T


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
