"""The forward and Thiele equations of a system, with their boundary conditions."""

from __future__ import annotations

from msm.engine.system import Edge, Flow, System
from msm.formula.tree import Call, Formula, Name, Number
from msm.model.keys import PERIODS
from msm.model.quantities import interest_of
from msm.render.algebra import ONE, TERM, ZERO, Signed, T, operation, symbol, times, total, window
from msm.render.glossary import glossary
from msm.render.jumps import jumps
from msm.render.statements import Section, Statement
from msm.render.written import Written


def derive(system: System, on_own_basis: bool = True) -> list[Section]:
    """Every section that has something to say."""
    derivation = _Derivation(system)
    sections = [
        derivation.forward(),
        derivation.initial(),
        derivation.thiele(),
        jumps(system, derivation.written),
        derivation.boundary(),
        derivation.unknown(on_own_basis),
        derivation.where(),
    ]
    return [section for section in sections if section.statements]


class _Derivation:
    def __init__(self, system: System) -> None:
        self.system, self.scope, self.states = system, system.scope, system.states
        self.written = Written(system.scope)
        self.abbreviations: list[Statement] = []  # the symbols that are not the model's own names
        self.rates = [self._intensity(edge) for edge in system.edges]
        self.force = self._force_of_interest()
        self.uses_discount = False
        self.leaving: list[list[int]] = [[] for _ in self.states]
        for k, edge in enumerate(system.edges):
            self.leaving[edge.source].append(k)

    def forward(self) -> Section:
        """d/dt p_j = sum over k != j of (p_k mu_kj - p_j mu_jk)"""
        terms: list[list[Signed]] = [[] for _ in self.states]
        for edge, rate in zip(self.system.edges, self.rates, strict=True):
            terms[edge.target].append((1, times(rate, symbol("p", self.states[edge.source]))))
        for state, own, leaving in zip(self.states, terms, self.leaving, strict=True):
            if leaving:
                exits = total((1, self.rates[k]) for k in leaving)
                own.append((-1, times(exits, symbol("p", state))))
        return Section(
            "Kolmogorov forward equations",
            "The probability of being in each state, t years after issue.",
            [
                Statement(symbol("p", state, derivative="t"), total(own))
                for state, own in zip(self.states, terms, strict=True)
            ],
        )

    def initial(self) -> Section:
        statements = [
            Statement(symbol("p", state, at=ZERO), ZERO if k else ONE)
            for k, state in enumerate(self.states)
        ]
        return Section("Initial conditions", "", statements)

    def thiele(self) -> Section:
        """d/dt V_i = delta V_i - b_i - sum over j != i of mu_ij (S_ij + V_j - V_i)"""
        statements = []
        for i, state in enumerate(self.states):
            terms = [(1, times(self.force, symbol("V", state)))]
            terms += [
                (-flow.sign, times(self.written(flow.size), self._window(flow)))
                for flow in self.system.flows
                if i in flow.states and not flow.dated
            ]
            terms += [(-1, times(self.rates[k], self._sum_at_risk(k))) for k in self.leaving[i]]
            statements.append(Statement(symbol("V", state, derivative="t"), total(terms)))
        note = (
            "The policy value in each state: the expected present value of future benefits and "
            "expenses, less premiums."
        )
        if any(flow.start or flow.end for flow in self.system.flows if not flow.dated):
            note += " A comparison counts as 1 while it holds, and otherwise as 0."
        return Section("Thiele equations", note, statements)

    def boundary(self) -> Section:
        if not self.scope.for_life:
            statements = [Statement(symbol("V", state, at=TERM), ZERO) for state in self.states]
            return Section("Boundary conditions", "", statements)
        self.uses_discount = True
        limit = ("as ", T, " grows without limit")
        statements = [
            Statement(times(symbol("v"), symbol("p", state), symbol("V", state)), ZERO, limit, "->")
            for state in self.states
        ]
        note = "The term is for life. These hold from whichever state and time the life starts."
        return Section("Boundary conditions", note, statements)

    def unknown(self, on_own_basis: bool) -> Section:
        statements = []
        if self.scope.unknown:
            fixes = "fixes " if on_own_basis else "on the model's own basis, fixes "
            at_issue = symbol("V", self.states[0], at=ZERO)
            statements.append(Statement(at_issue, ZERO, (fixes, Name(self.scope.unknown))))
        return Section("Equivalence principle", "", statements)

    def where(self) -> Section:
        statements = list(self.abbreviations)
        if self.uses_discount:
            statements += [
                Statement(
                    symbol("v", derivative="t"), total([(-1, times(self.force, symbol("v")))])
                ),
                Statement(symbol("v", at=ZERO), ONE, ("(the discount factor)",)),
            ]
        return Section("Where", "", statements + glossary(self.written))

    def _intensity(self, edge: Edge) -> Formula:
        formula = self.written(edge.intensities[0])
        if isinstance(formula, Name | Number):
            return formula
        short = symbol("mu", self.states[edge.source], self.states[edge.target])
        self.abbreviations.append(Statement(short, formula))
        return short

    def _force_of_interest(self) -> Formula:
        keys = interest_of(self.system.model)
        force = self.written(self.system.interest[0]) if keys else None
        if force and keys and keys.force is None:
            force = Call("log", (operation("+", ONE, force),))
        if isinstance(force, Name):
            return force
        name, taken = "delta", {*self.scope.known, *self.scope.uses}
        while name in taken:
            name += "_i"
        remark = "(the force of interest)" if force else "is the force of interest, not given yet"
        self.abbreviations.append(Statement(Name(name), force, (remark,)))
        return Name(name)

    def _sum_at_risk(self, k: int) -> Formula:
        edge = self.system.edges[k]
        sums = [
            (flow.sign, times(self.written(flow.size), self._delay(flow), self._window(flow)))
            for flow in self.system.flows
            if k in flow.edges
        ]
        after, before = (symbol("V", self.states[end]) for end in (edge.target, edge.source))
        return total([*sums, (1, after), (-1, before)])

    def _window(self, flow: Flow) -> Formula | None:
        start, end = map(self.written.optional, (flow.start, flow.end))
        return window(start, end, closed_at_end=bool(flow.edges))

    def _delay(self, flow: Flow) -> Formula | None:
        """The value, at the time of a move, of 1 that is paid when the flow says."""
        if flow.paid == "immediately":
            return None
        date: Formula = Call("ceil", (T,))
        if flow.paid == "mid-year":
            date = operation("-", date, 0.5)
        elif (periods := PERIODS[flow.paid.removeprefix("end of ")]) > 1:
            date = operation("/", Call("ceil", (operation("*", periods, T),)), periods)
        interest = self.system.interest
        if interest and interest[0].term.variables <= self.scope.fields.keys():
            return Call("exp", (times(operation("neg", self.force), operation("-", date, T)),))
        self.uses_discount = True
        return operation("/", symbol("v", at=date), symbol("v"))
