"""Solves the collocation equations of several consecutive panels, by forward substitution."""

from __future__ import annotations

import numpy as np

from msm._typing import Array
from msm.engine.semi_markov.pointwise.collocation import PanelEquations, Roughness
from msm.engine.semi_markov.pointwise.group import GroupEquations
from msm.engine.semi_markov.pointwise.panels import Panels, node_of_panel
from msm.numerics.radau import RadauRule


class TrialPanels:
    """The equations of the trial panels, which are those in the mask `real` (trials, policies).

    A state's unknowns in a panel are its values at the points, and then for an entry at the edge.

    Attributes
    ----------
    stay_error : (trials, policies)
        The relative error of the sojourns behind each panel's equations.
    """

    def __init__(self, panels: Panels, rule: RadauRule, real: Array) -> None:
        self.panels, self.rule, self._real = panels, rule, real.nonzero()
        points, states = len(rule.points), len(panels.states)
        self._known = np.zeros((*real.shape, states, points + 1, panels.values.shape[-1]))
        self._links: list[tuple[list[int], slice, list[int], Array]] = []
        self._staying = np.zeros((*real.shape, states, points + 1, 1))
        self._roughness: list[tuple[list[int], list[int], Roughness]] = []
        self._to_basis = np.zeros((panels.basis_size, points + 1))
        vander = np.vander(1 - 2 * rule.points[:, 0], increasing=True)
        self._to_basis[:points, :points], self._to_basis[-1, -1] = np.linalg.inv(vander), 1.0
        self.stay_error = np.zeros(real.shape)

    def add(self, group: GroupEquations, equations: PanelEquations, at_edge: bool = False) -> None:
        """Add the equations of a group's states that can be entered."""
        states, real = self.panels.states, self._real
        places = [states.index(state) for state in group.states if state in states]
        targets = [states.index(state) for state in group.targets]
        points = slice(-1, None) if at_edge else slice(-1)
        for row, place in enumerate(places):
            self._known[*real, place, points] = equations.known[row]
            if equations.staying is not None:
                self._staying[*real, place, points, 0] = equations.staying[row]
        if targets:
            links = np.zeros((*self.stay_error.shape, len(places), *equations.links.shape[2:]))
            links[real] = equations.links.swapaxes(0, 1)
            self._links.append((places, points, targets, links))
        if equations.roughness is not None:
            self._roughness.append((places, targets, equations.roughness))
        self.stay_error[real] = np.maximum(self.stay_error[real], equations.error)

    def solve(self) -> tuple[Array, Array, Array]:
        """Return the coefficients (trials, policies, states, basis, columns) of the entry values.

        Also return their size, and how far they are from polynomials, each without the basis.
        """
        values, panels = self._known, self.panels
        trials, policies, states, points, columns = values.shape
        own, every = np.zeros((*values.shape[:4], states, points)), np.arange(trials)
        for places, rows, targets, links in self._links:
            within = links[every, :, :, :, every] @ self._to_basis
            for row, place in enumerate(places):
                own[:, :, place, rows][..., targets, :] = within[:, :, row]
        unknowns = states * points
        inverse = np.linalg.inv(
            np.eye(unknowns) - own.reshape(trials, policies, unknowns, unknowns)
        )
        solved = np.zeros((policies, trials, states, panels.basis_size, columns))
        later = panels.values[node_of_panel(panels.count - 1), panels.policy_indices]
        at_start = np.append((-1.0) ** np.arange(panels.basis_size - 1), 0.0)[None]
        for n, known in enumerate(values):
            known += self._staying[n] * (at_start @ later)
            for places, rows, targets, links in self._links if n else ():
                weights = links[n, :, :, :, :n].reshape(policies, -1, n * links[0, 0, 0, 0, 0].size)
                paid = weights @ solved[:, :n, targets].reshape(policies, -1, columns)
                known[:, places, rows] += paid.reshape(policies, len(places), -1, columns)
            known[:] = (inverse[n] @ known.reshape(policies, unknowns, columns)).reshape(
                known.shape
            )
            solved[:, n] = later = self._to_basis @ known
        roughness = np.abs(self.rule.last_coefficient @ values[..., :-1, :])
        for places, targets, pieces in self._roughness:
            trial, policy = (x[pieces.panel] for x in self._real)
            linked = solved[:, :, targets].reshape(policies, -1, columns)
            linked = linked[policy] if policies > 1 else linked
            tails = pieces.known + pieces.links.reshape(*pieces.known.shape[:3], -1) @ linked
            roughness[:, :, places] = 0.0
            for place, tail in zip(places, np.abs(tails).sum(axis=2), strict=True):
                np.maximum.at(roughness[:, :, place], (trial, policy), tail)
        return solved.swapaxes(0, 1), np.abs(values[..., :-1, :]).max(axis=3), roughness
