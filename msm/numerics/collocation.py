"""Takes one Radau IIA step of a sparse linear system of ODEs, for a batch of policies.

    dy_i/dx = source_i - decay_i y_i + sum over links (j, c) of c y_j

The stage equations have the same structure for every policy. Gauss-Seidel sweeps solve them at a
cost in proportion to the number of links. Gaussian elimination is used instead where they are
stiff, or so few that it is quicker.

See Hairer and Wanner, Solving Ordinary Differential Equations II, sections IV.5 and IV.8.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from msm._typing import Array
from msm.numerics.radau import RadauRule

_MAX_DEVIATION = 2.5  # h * decay this far from the batch's median slows the sweeps too much
_STIFF = 200.0  # above this h * decay, sweeps could stall and look as if they had converged
_QUICK_DECAY = 8.0  # a step times a decay, above which quadrature misses the lives who leave
_MAX_SWEEPS = 40
_DENSE_UNKNOWNS = 400
_DENSE_CELLS = 4_000_000
_CACHED_CELLS = 100_000  # of the matrices that are solved at once, so that they stay in the cache


@dataclass
class LinearSystem:
    """The coefficients within a step, by state. Each broadcasts to (stages + 1, policies)."""

    decay: Sequence[Any]
    links: Sequence[Sequence[tuple[int, Any]]]
    source: Sequence[Any] | None = None


def solve_step(
    rule: RadauRule, equation: LinearSystem, start: Array, h: Array, precision: float
) -> tuple[Array, Array]:
    """Take a step of length `h` (policies,) from the values `start` (states, policies).

    Return the values (states, stages + 1, policies) and their error estimate (states, policies).
    The error is that of the collocation polynomial anywhere in the step; at the end it is far
    smaller. `precision` is the relative change at which the sweeps stop.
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
    scaled = LinearSystem(decay, links, source)  # type: ignore[arg-type]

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


def solve_homogeneous(
    rule: RadauRule, equation: LinearSystem, start: Array, h: Array, precision: float
) -> tuple[Array, Array]:
    """Solve as `solve_step` does, with no source. One state starts at 1, and is an exponential."""
    if len(start) > 1:
        return solve_step(rule, equation, start, h, precision)
    decay = np.broadcast_to(equation.decay[0] * h, (len(rule.points), len(h)))
    mass = np.ones((1, *decay.shape))
    np.exp(np.minimum(-rule.integrate @ decay[1:], 100.0), out=mass[0, 1:])
    error = np.abs(rule.defect @ (decay * mass[0]))[None]
    if len(k := np.flatnonzero(decay.max(axis=0) > _QUICK_DECAY)):
        stiff = LinearSystem([decay[:, k]], [[]])
        mass[..., k], error[:, k] = solve_step(rule, stiff, start[:, k], np.ones(len(k)), precision)
    return mass, error


def transition_matrices(
    rule: RadauRule, equation: LinearSystem, h: Array, precision: float
) -> Array:
    """Return the solutions (start, states, stages + 1, policies) from 1 in each state in turn.

    There is no source, and each coefficient is a full array. The stage equations are block
    triangular, with a block for each class of states that can all reach one another. Each block is
    factorised once, for all the starts that lead to it.
    """
    states, stages = len(equation.decay), rule.stages
    reaches = np.eye(states, dtype=bool)
    for i, row in enumerate(equation.links):
        reaches[[j for j, _ in row], i] = True
    for k in range(states):  # Warshall's algorithm
        reaches |= reaches[:, [k]] & reaches[k]
    classes = {tuple(np.flatnonzero(row).tolist()) for row in reaches & reaches.T}
    if states == 1 or max(map(len, classes)) * stages > _DENSE_UNKNOWNS:
        starts = np.eye(states)[..., None] * np.ones(len(h))
        return np.array([solve_homogeneous(rule, equation, x, h, precision)[0] for x in starts])
    values = np.zeros((states, states, stages + 1, len(h)))
    values[:, :, 0] = np.eye(states)[..., None]
    for members in sorted(classes, key=lambda own: (reaches[:, own[0]].sum(), own)):
        sources = np.flatnonzero(reaches[:, members[0]])[:, None]
        rhs = rule.differentiate.sum(axis=1)[:, None] * values[sources, members, :1]
        blocks = [(a, a, equation.decay[i][1:] * h) for a, i in enumerate(members)]
        for a, i in enumerate(members):
            for j, rate in equation.links[i]:
                if j in members:
                    blocks.append((a, members.index(j), -rate[1:] * h))
                else:
                    rhs[:, a] += rate[1:] * h * values[sources[:, 0], j, 1:]
        flat = rhs.reshape(len(sources), -1, len(h))
        step = _CACHED_CELLS // flat.shape[1] ** 2 + 1
        for part in (slice(first, first + step) for first in range(0, len(h), step)):
            own = [(a, b, diagonal[:, part]) for a, b, diagonal in blocks]
            flat[..., part] = _solve_dense(rule, own, flat[..., part], forward=True)
        values[sources, members, 1:] = flat.reshape(rhs.shape)
    return values


def running_products(matrices: Array, chain: Array, count: int) -> Array:
    """Return, for each of `matrices` (rows, rows, ..., steps), the product of those before it.

    `chain` numbers, in order, which of `count` chains of steps each belongs to.
    """
    sizes = np.bincount(chain, minlength=count)
    rank = np.arange(len(chain)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    products = np.empty(matrices.shape)
    if len(matrices) == 1:
        table = np.ones((sizes.max() + 1, count, *matrices.shape[2:-1]))
        table[rank + 1, chain] = np.moveaxis(matrices[0, 0], -1, 0)
        products[0, 0] = np.moveaxis(np.multiply.accumulate(table, out=table)[rank, chain], 0, -1)
        return products
    # The longest chains come first, so that those which go on are always a leading slice.
    order = np.argsort(-sizes, kind="stable")
    going_on = count - np.bincount(sizes).cumsum()[:-1]
    starts, place = np.append(0, going_on.cumsum()), np.empty(len(chain), dtype=int)
    position = starts[rank] + order.argsort()[chain]
    place[position] = np.arange(len(chain))
    steps = matrices.take(place, -1)
    products[..., : starts[1]] = np.eye(len(matrices)).reshape(
        *matrices.shape[:2], *[1] * (matrices.ndim - 2)
    )
    for first, second, third in zip(starts, starts[1:], starts[2:], strict=False):
        before = slice(first, first + third - second)
        np.einsum(
            "ij...,jk...->ik...",
            products[..., before],
            steps[..., before],
            out=products[..., second:third],
        )
    return products.take(position, -1)


def _error_estimate(rule: RadauRule, equation: LinearSystem, values: Array, stiff: bool) -> Array:
    """Estimate the error from the defect: the ODE's slope at the start less the polynomial's."""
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
    # A stiff state damps its defect at once, which leaves only the error of the polynomial fit.
    damped = defect / (1 + rule.defect[0] * np.abs(decay)) + np.abs(rule.last_coefficient @ values)
    return np.minimum(defect, damped)


def _select_policies(equation: LinearSystem, index: Array) -> LinearSystem:
    return LinearSystem(
        np.asarray(equation.decay)[..., index],  # type: ignore[arg-type]
        [[(j, c[:, index]) for j, c in row] for row in equation.links],
        None if equation.source is None else np.asarray(equation.source)[..., index],  # type: ignore[arg-type]
    )


@np.errstate(over="ignore", invalid="ignore")  # a sweep that diverges is not used
def _gauss_seidel(
    rule: RadauRule,
    equation: LinearSystem,
    start: Array,
    median: Array,
    deviation: Array,
    precision: float,
    direct: Array,
) -> tuple[Array, Array]:
    """Solve the stage equations state by state, using the latest values of the other states.

    The batch's `median` decay is solved exactly, so only the links and each policy's `deviation`
    from it are iterated. Return the values and their last change. Policies that do not converge are
    set in the mask `direct`.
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
            # Solving the last few policies directly is quicker than another sweep of all.
            if unconverged * len(start) * rule.stages * 8 <= len(done):
                break
    direct |= ~done
    return values, change


def _solve_directly(rule: RadauRule, equation: LinearSystem, start: Array) -> Array:
    """Solve the stage equations by Gaussian elimination.

    They are written in differential form, where a huge rate only scales a row or a column and so
    costs no accuracy.
    """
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
    rule: RadauRule, blocks: list[tuple[int, int, Array]], rhs: Array, forward: bool
) -> Array:
    """Solve each policy's equations as a dense matrix, scaled by its diagonal.

    Each of `blocks` is (row state, column state, diagonal). `rhs` is (unknowns, policies),
    or has a further first axis for several right-hand sides.
    """
    (unknowns, policies), stages = rhs.shape[-2:], rule.stages
    matrix = np.zeros((policies, unknowns, unknowns))
    flat = matrix.reshape(policies, -1)
    for first in range(0, unknowns, stages):
        matrix[:, first : first + stages, first : first + stages] = rule.differentiate
    for i, j, diagonal in blocks:
        corner = stages * (i * unknowns + j)
        flat[:, corner : corner + stages * (unknowns + 1) : unknowns + 1] += diagonal.T
    # A huge rate fills a column of the forward equations, and a row of Thiele's.
    scale = np.abs(flat[:, :: unknowns + 1, None])
    right = rhs.reshape(-1, unknowns, policies).T
    if forward:
        matrix /= scale.swapaxes(1, 2)
        return (np.linalg.solve(matrix, right) / scale).T.reshape(rhs.shape)
    return np.linalg.solve(matrix / scale, right / scale).T.reshape(rhs.shape)


def _solve_sparse(rule: RadauRule, blocks: list[tuple[int, int, Array]], rhs: Array) -> Array:
    """Solve the same equations as `_solve_dense` by sparse LU, one policy at a time."""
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
