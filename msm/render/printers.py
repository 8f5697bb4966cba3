"""Printers for the signs that a second clock brings: integrals, and symbols of two arguments."""

from __future__ import annotations

from dataclasses import replace

from msm.formula.latex import LatexPrinter
from msm.formula.parse import BINDING
from msm.formula.pieces import Piece, joined, nested, width_of
from msm.formula.printing import Printed, Printer, Symbol

INTEGRAL = "∫"  # of (integrand, variable). No table or callable can have this name


class _WholeTests(Printer):
    """A line breaks inside a comparison of the duration only as a last resort."""

    def operation(self, operator: str, args: list[Printed]) -> Printed:
        whole = super().operation(operator, args)
        clocks = {joined(self.name(name)) for name in ("z", "duration")}
        if not whole.is_test or clocks.isdisjoint(piece.source for piece in whole.pieces):
            return whole
        return replace(whole, pieces=nested(nested(whole.pieces)))


class TextPrinter(_WholeTests):
    def symbol(self, symbol: Symbol, args: list[Printed]) -> list[Piece]:
        if len(args) < 2:
            return super().symbol(symbol, args)
        time = Printed([*args[0].pieces, self.run(symbol.side)])
        pieces = super().symbol(replace(symbol, side="", derivative=""), [time, args[1]])
        along = f"(d/dt + d/d{joined(args[1].pieces)}) " if symbol.derivative else ""
        return [self.run(along + joined(pieces))]

    def call(self, function: str, args: list[Printed]) -> Printed:
        if function != INTEGRAL:
            return super().call(function, args)
        closing = self.run(f" d{joined(args[1].pieces)})")
        return Printed([self.run("integral("), *nested(args[0].pieces), closing])


class TexPrinter(_WholeTests, LatexPrinter):
    def symbol(self, symbol: Symbol, args: list[Printed]) -> list[Piece]:
        if len(args) < 2:
            return super().symbol(symbol, args)
        side = [Piece(f"{{{symbol.side}}}", 0.8)] if symbol.side else []
        time = Printed(args[0].pieces + side)
        pieces = super().symbol(replace(symbol, side="", derivative=""), [time, args[1]])
        if symbol.derivative:
            both = (rf"\frac{{\partial}}{{\partial {x}}}" for x in ("t", joined(args[1].pieces)))
            pieces.insert(0, Piece(rf"\Bigl({' + '.join(both)}\Bigr)", 5.2))
        return [Piece(joined(pieces), width_of(pieces))]

    def call(self, function: str, args: list[Printed]) -> Printed:
        if function != INTEGRAL:
            return super().call(function, args)
        inside = nested(self.bracketed(args[0], BINDING["*"]))
        closing = Piece(rf"\,d{joined(args[1].pieces)}", 1.3)
        return Printed([Piece(r"\int ", 1.3), *inside, closing], BINDING["*"])
