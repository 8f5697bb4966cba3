"""The symbols that a set of equations uses, gathered as they are used."""

from __future__ import annotations

from collections.abc import Sequence

from msm.engine.system import System
from msm.formula.printing import as_text
from msm.formula.tree import Formula
from msm.render.algebra import ONE
from msm.render.statements import Phrase, Statement, spelling
from msm.render.written import Written


class Notation:
    """A system, with the `abbreviations` and `indicators` of dates that are not its own names."""

    def __init__(self, system: System) -> None:
        self.system, self.scope, self.states = system, system.scope, system.states
        self.written = Written(system.scope)
        self.abbreviations: dict[str, Statement] = {}
        self.indicators: dict[str, Statement] = {}

    def define(self, short: Formula, meaning: Formula | None, *remark: str | Formula) -> Formula:
        """Returns `short`, which is explained once however often it is used."""
        key = spelling((short, " = ", meaning or "", " ", *remark))
        self.abbreviations.setdefault(key, Statement(short, meaning, remark))
        return short

    def free_name(self, name: str) -> str:
        """A name like this one that the model does not use."""
        scope = self.scope
        taken = {*scope.known, *scope.uses, *scope.model.tables, *self.written.callables.values()}
        while name in taken:
            name += "_i"
        return name

    def when_due(
        self, items: Sequence[tuple[Formula, Phrase]]
    ) -> tuple[list[Formula | None], Phrase]:
        """For things in one equation, each with an indicator and dates: factors, and a remark.

        If all have the same dates, the remark gives them. Otherwise some may still coincide, so
        the equation holds at every t and each has its indicator as a factor.
        """
        if len({spelling(dates) for _, dates in items}) == 1:
            return [None] * len(items), items[0][1]
        for indicator, dates in items:
            statement = Statement(indicator, ONE, (*dates, "; otherwise 0"))
            self.indicators.setdefault(as_text(indicator) + spelling(dates), statement)
        return [indicator for indicator, _ in items], ()
