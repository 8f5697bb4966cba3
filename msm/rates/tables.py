"""Build the expression for a call of a table: `name(age)`, `name(entry_age, t)`, `name.q(age)`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from msm.errors import FormulaError, ModelError
from msm.formula.expr import ONE, ZERO, Expr, apply, constant, evaluate, external, total
from msm.rates.data import Axis, Grid, TableData
from msm.rates.lookup import Lookup, pad_values, running_axis


class RateTable:
    """A table, with its assumptions within cells (`between`) and outside (`before`, `after`)."""

    def __init__(
        self, name: str, data: TableData, between: str, before: str | None, after: str | None
    ) -> None:
        self.name, self.data, self.between = name, data, between
        self.before, self.after = before, after
        self.holds = "q" if data.holds == "l" else data.holds
        self.grid = _q_from_lives(data.grid) if data.holds == "l" else data.grid
        self.kinds = tuple(axis.kind for axis in self.grid.axes)
        grids = [self.grid, *filter(None, [data.ultimate])]
        self.max_value = max(float(np.nanmax(grid.values)) for grid in grids)
        if self.holds != "plain" and min(np.nanmin(grid.values) for grid in grids) < 0:
            raise ModelError(
                "it holds a negative rate", fix="If that is meant, give `holds: plain`."
            )
        if self.holds != "q" and between != "constant force":
            raise ModelError(f"`between` is for probabilities, but the table holds `{self.holds}`")
        if self.holds == "plain" and after == "close":
            raise ModelError("a `plain` table cannot be closed", fix="Use `level` or `zero`.")
        self._lookups: dict[tuple[Grid, str], Lookup] = {}

    def lookup_expr(self, grid: Grid, as_q: bool, *args: Expr) -> Expr:
        """Return the expression that looks up `grid`. `args` are the positions, then a scale."""
        output = "value" if self.holds != "q" else "q" if as_q else self.between
        if (grid, output) not in self._lookups:
            values = pad_values(
                grid, self.before, self.after, self.holds == "q" and self.max_value <= 1
            )
            self._lookups[grid, output] = Lookup(self.name, grid, values, output, self.holds)
        expr = external(self._lookups[grid, output], *args)
        if as_q and self.holds == "force":
            return apply("-", ONE, apply("exp", apply("neg", expr)))
        return expr

    @cached_property
    def _log_reductions(self) -> Grid:
        """Return the cumulative sum of log(1 - rate) over the years of an improvement scale."""
        ages, years = self.grid.axes
        each = np.arange(years.edges[0], years.edges[-2] + 1)  # a column may cover several years
        rates = self.grid.values[:, np.searchsorted(years.edges, each, side="right") - 1]
        logs = np.pad(np.log1p(-rates), [(0, 0), (1, 0)]).cumsum(axis=1)
        return Grid((ages, Axis("year", np.arange(each[0] - 1, each[-1] + 2))), logs)

    def improvement(self, age: Expr, year: Expr, base: Expr) -> Expr:
        """Return q in `year` over q in `base`, with this table as the improvement scale.

        The rates of the scale's last year continue indefinitely.
        """
        if self.kinds == ("age",):
            return level_improvement(self.lookup_expr(self.grid, True, age, ONE), year, base)
        last = constant(self.grid.axes[1].edges[-2])
        final = self.lookup_expr(self.grid, True, age, last, ONE)
        logs = [
            self.lookup_expr(self._log_reductions, True, age, apply("min", y, last), ONE)
            for y in (year, base)
        ]
        later = level_improvement(final, *(apply("max", y, last) for y in (year, base)))
        return apply("*", apply("exp", apply("-", *logs)), later)


cached_rate_table = lru_cache(maxsize=64)(RateTable)


def level_improvement(rate: Expr, year: Expr, base: Expr) -> Expr:
    """Return the reduction factor (1 - rate)^(floor(year) - base)."""
    return apply("^", apply("-", ONE, rate), apply("-", apply("floor", year), base))


def _q_from_lives(lives: Grid) -> Grid:
    """Convert numbers living to probabilities of exit.

    The last row gives no probability. If it holds no lives, the row before it has a q of 1.
    """
    running = running_axis(lives)
    axis, living = lives.axes[running], np.moveaxis(lives.values, running, 0)
    if len(living) < 2 or (rises := np.diff(living, axis=0) > 0).any():
        at = (
            f" after {axis.kind} {axis.edges[np.nonzero(rises)[0][0]]:g}" if len(living) > 1 else ""
        )
        raise ModelError(f"numbers living must fall, but do not{at}", fix="Check `holds`.")
    with np.errstate(all="ignore"):
        q = np.where(living[:-1] == 0, 1.0, 1 - living[1:] / living[:-1])
    axes = list(lives.axes)
    axes[running] = replace(axis, edges=axis.edges[:-1])
    return Grid(tuple(axes), np.moveaxis(q, 0, running), np.diff(axis.edges[:-1]))


def _position_on(axis: Axis, key: Expr) -> Expr:
    """Return a key's position on an axis. For a text it is that of its code, or else -1."""
    if not axis.codes:
        return key
    matches = (
        apply("*", apply("same text", key, constant(code)), constant(k))
        for k, code in enumerate(axis.codes, 1)
    )
    return apply("-", total(matches), ONE)


def _year_of_birth(table: str, age: Expr, year: Expr) -> Expr:
    """Return `year` if it is fixed for a life, or `year - age` if it is the calendar year."""
    if "t" not in year.variables:
        return year
    times = np.array([0.0, 0.25, 7.5])
    values = evaluate(year, dict.fromkeys(year.variables, 1.0) | {"t": times})
    if np.allclose(values - values[0], times):
        year = apply("-", year, age)
    elif not np.allclose(values, values[0]):
        cause = f"the table '{table}' is by year of birth, which does not change"
        raise FormulaError(cause, fix=f"Write {table}(age, entry_year - entry_age).")
    return year


@dataclass(frozen=True)
class TableCall:
    """A table as formulas call it: given the arguments' expressions, it returns the call's.

    `improvement` is a yearly rate of mortality improvement, or a table of such rates.
    """

    rates: RateTable
    as_q: bool
    scale: Expr = ONE
    improvement: Expr | RateTable | None = None
    base_year: Expr = ZERO

    @property
    def text_arguments(self) -> list[int]:
        """Return the positions of the arguments that are text."""
        return [k for k, axis in enumerate(self.rates.grid.axes) if axis.codes]

    def forms(self) -> dict[int, str]:
        """Return the valid ways to write the call, keyed by their number of arguments."""
        rates = self.rates
        forms = [["t" if axis.kind == "duration" else axis.title for axis in rates.grid.axes]]
        if rates.kinds == ("age", "duration"):
            forms = [["entry_age", "t"], *([["age"]] if rates.data.ultimate else [])]
        elif rates.kinds == ("age",) and rates.holds != "plain":
            forms.append(["entry_age", "t"])
        year = ["year"] if self.improvement is not None else []
        name = rates.name + ".q" * self.as_q
        return {len(form + year): f"{name}({', '.join(form + year)})" for form in forms}

    def __call__(self, *args: Expr) -> Expr:
        rates, forms = self.rates, self.forms()
        fix = f"Write {' or '.join(forms.values())}."
        if self.as_q and rates.holds == "plain":
            raise FormulaError(
                f"the table '{rates.name}' is `plain`, so it has no q", fix="Drop `.q`."
            )
        if len(args) not in forms:
            count = f"{len(args)} argument{'s' * (len(args) != 1)}"
            raise FormulaError(f"the table '{rates.name}' was given {count}", fix=fix)
        positions = args if self.improvement is None else args[:-1]
        if rates.kinds[0] == "key":
            keys = map(_position_on, rates.grid.axes, positions)
            return rates.lookup_expr(rates.grid, False, *keys, self.scale)
        if rates.kinds[-1] == "cohort":
            positions = positions[0], _year_of_birth(rates.name, *positions)
        is_select = len(positions) == 2 and rates.kinds[-1] not in ("year", "cohort")
        if is_select and "entry_year" in positions[1].variables:
            raise FormulaError(f"the table '{rates.name}' has no calendar years", fix=fix)
        if is_select and positions[0].variables & {"t", "duration"} == {"t"}:
            raise FormulaError(
                f"the first of two arguments of '{rates.name}' is the age at selection, "
                "which does not advance",
                fix=f"Write {rates.name}(entry_age, t), or for a claim (age - duration, duration).",
            )
        age = apply("+", *positions) if is_select else positions[0]
        scale = self._scale(age, args[-1])
        if len(positions) < len(rates.kinds):
            assert rates.data.ultimate is not None
            return rates.lookup_expr(rates.data.ultimate, self.as_q, age, scale)
        if len(rates.kinds) == 1:
            return rates.lookup_expr(rates.grid, self.as_q, age, scale)
        expr = rates.lookup_expr(rates.grid, self.as_q, *positions, scale)
        if rates.data.ultimate is None:
            return expr
        selected = apply("<", positions[1], constant(rates.grid.axes[1].edges[-1] - 1e-11))
        return apply(
            "if", selected, expr, rates.lookup_expr(rates.data.ultimate, self.as_q, age, scale)
        )

    def _scale(self, age: Expr, year: Expr) -> Expr:
        """Return the table's scale factor, multiplied by any improvement up to `year`."""
        if self.improvement is None:
            return self.scale
        if isinstance(self.improvement, RateTable):
            return apply("*", self.scale, self.improvement.improvement(age, year, self.base_year))
        return apply("*", self.scale, level_improvement(self.improvement, year, self.base_year))
