"""Describe a rate table in words: its source, and every assumption made in reading it."""

from __future__ import annotations

from pathlib import PurePath

import numpy as np

from msm.formula.link import functions_in
from msm.formula.syntax import Call, Name
from msm.model.linking.table_calls import improvement_table
from msm.model.lookup import picked_by
from msm.rates.data import Grid
from msm.rates.lookup import describe_range, running_axis
from msm.rates.tables import RateTable
from msm.render.display import FormulaDisplay
from msm.render.equations.algebra import ONE, Phrase, operation
from msm.schema.sources import Source
from msm.tables.source import data_of

_HOLDS = {
    "q": "probabilities q",
    "l": "numbers living, which give probabilities q",
    "force": "forces",
    "plain": "values",
}
_BETWEEN = {
    "constant force": "a constant force within each {}",
    "udd": "exits spread evenly over each {} (UDD)",
    "balducci": "Balducci's assumption within each {}",
}
_OUTSIDE = {
    None: "is an error",
    "level": "takes the nearest value",
    "zero": "gives 0",
    "close": "means that all leave at once",
}


def tables_used(display: FormulaDisplay) -> list[str]:
    """Return the names of the tables that formulas call, directly or through other tables."""
    scope = display.scope
    formulas = [*scope.quantities.values(), *scope.definitions.values()]
    pending = [name for each in formulas for name in functions_in(each.formula)]
    used: set[str] = set()
    while pending:
        if (name := pending.pop()) in scope.model.tables and name not in used:
            used.add(name)
            pending += filter(None, [improvement_table(scope.model, name)])
            for each in scope.table_formulas[name].values():
                pending += functions_in(each.formula)
    return [name for name in scope.model.tables if name in used]


def summarise_table(display: FormulaDisplay, name: str) -> list[Phrase]:
    """Return phrases for a table's source and for any settings that are not the default."""
    rates = display.scope.functions[name].rates
    within = (
        [] if rates.between == "constant force" else [(f"assuming {_describe_between(rates)}",)]
    )
    return [
        (f"{name} {_describe_origin(display, name)}",),
        *within,
        *_describe_adjustments(display, name),
    ]


def describe_table(display: FormulaDisplay, name: str) -> list[Phrase]:
    """Return sentences that describe a table in full. The first follows the table's name."""
    rates = display.scope.functions[name].rates
    holds = f"It holds {_HOLDS[rates.data.holds]}, for {_describe_ranges(rates.grid)}"
    if rates.data.ultimate:
        holds += f", then ultimate rates for attained {_describe_ranges(rates.data.ultimate)}"
        holds += ", which are all that a call with no duration reads"
    if rates.holds == "q":
        gives = f"A call gives the force, assuming {_describe_between(rates)}, and {name}.q gives q"
    elif rates.holds == "force":
        gives = f"A call gives the force, level within each row, and {name}.q gives 1 - exp(-force)"
    else:
        gives = "A call gives the value, level within each row"
    phrases: list[Phrase] = [(_describe_origin(display, name),), (holds,), (gives,)]
    if adjustments := _describe_adjustments(display, name):
        subject = {"q": "q", "force": "force", "plain": "value"}[rates.holds]
        phrase: Phrase = (f"Each {subject} is ", *adjustments[0])
        for adjustment in adjustments[1:]:
            phrase += (" and ", *adjustment)
        phrases.append((*phrase, ", up to at most 1") if rates.holds == "q" else phrase)
    ends = _describe_closing(rates, bool(adjustments)) + _describe_out_of_range(rates)
    if rates.kinds == ("age", "year") and _is_improvement(display, name):
        ends.append("But where it improves another table, its last year's rates go on")
    return phrases + [(words,) for words in ends]


def _describe_origin(display: FormulaDisplay, name: str) -> str:
    keys = display.scope.model.tables[name]
    title = "" if keys.rows is not None else data_of(keys).name
    what = f'the table "{title}"' if title else "a table"
    picked = picked_by(display.scope.model, name)
    return f"{f'for {picked} ' if picked else ''}is {what}, from {describe_source(keys)}"


def _describe_ranges(grid: Grid) -> str:
    spans = " and ".join(map(describe_range, grid.axes))
    return f"select {spans}" if running_axis(grid) else spans


def _describe_between(rates: RateTable) -> str:
    """Name the fractional-age assumption, such as UDD."""
    return _BETWEEN[rates.between].format(_period_name(rates.grid))


def _period_name(grid: Grid) -> str:
    return "year" if np.all(np.equal(grid.period, 1)) else "period of the table"


def _describe_adjustments(display: FormulaDisplay, name: str) -> list[Phrase]:
    """Return a phrase for the table's scaling and one for its improvement, if it has them."""
    given = {key: display(each) for key, each in display.scope.table_formulas[name].items()}
    phrases: list[Phrase] = [("multiplied by ", given["scale"])] if "scale" in given else []
    if "base_year" not in given:
        return phrases
    other, base = improvement_table(display.scope.model, name), given["base_year"]
    kinds = display.scope.functions[other].rates.kinds if other else ()
    rate = Call(other, tuple(map(Name, kinds))) if other else given["improvement"]
    factor = operation("-", ONE, rate)
    if "year" in kinds:
        since = (" for each year after ", base, " up to that of the call")
        return [*phrases, ("improved by the factor ", factor, *since)]
    factor = operation("^", factor, operation("-", Call("floor", (Name("year"),)), base))
    return [*phrases, ("improved by the factor ", factor, " for the age and year of the call")]


def _is_improvement(display: FormulaDisplay, name: str) -> bool:
    """Return whether the table gives the improvement rates of another table."""
    model = display.scope.model
    return any(improvement_table(model, other) == name for other in model.tables)


def _describe_closing(rates: RateTable, adjusted: bool) -> list[str]:
    """Return a sentence on where the table closes with q = 1, if it does."""
    grid, closings = _ultimate_grid(rates), _closing_points(rates)
    if not (points := {point for point in closings if point is not None}):
        return []
    kind = grid.axes[running_axis(grid)].kind
    at = f" at {kind} {min(points):g}" if len(points) == 1 else ""
    some = ", in the columns that have one" if None in closings else ""
    kept = ", which is not adjusted" if adjusted else ""
    when = (
        f"within that {_period_name(grid)}" if rates.between == "udd" else f"just after that {kind}"
    )
    return [f"It closes with q = 1{at}{some}{kept}: all leave {when}"]


def _describe_out_of_range(rates: RateTable) -> list[str]:
    """Return sentences on what a call outside the table gives.

    On the axis that does not advance with a life (select age or year), only `level` extends it.
    """
    if rates.kinds[0] == "key":
        return [
            f"A key {where} the table's range {_OUTSIDE[rule]}"
            for where, rule in (("below", rates.before), ("above", rates.after))
        ]
    axis = _ultimate_grid(rates).axes[running_axis(_ultimate_grid(rates))]
    rules = [(f"an earlier {axis.kind}", rates.before)]
    if None in _closing_points(rates) and np.isfinite(axis.edges[-1]):
        rules.append((f"a later {axis.kind}", rates.after))
    if len(rates.kinds) > 1:
        across = "select age" if running_axis(rates.grid) else "year"
        for which, rule in (("an earlier", rates.before), ("a later", rates.after)):
            rules.append((f"{which} {across}", rule if rule == "level" else None))
    places: dict[str | None, list[str]] = {}
    for place, rule in rules:
        places.setdefault(rule, []).append(place)
    if set(places) == {None}:
        return [
            "Any other call outside it is an error"
            if _describe_closing(rates, False)
            else "A call outside it is an error"
        ]
    return [f"{' or '.join(names)} {_OUTSIDE[rule]}".capitalize() for rule, names in places.items()]


def _ultimate_grid(rates: RateTable) -> Grid:
    """Return the ultimate rates of a select table, or else the table's only grid."""
    return rates.data.ultimate or rates.grid


def _closing_points(rates: RateTable) -> list[float | None]:
    """Return where the final run of q = 1 starts, or None, for each select age or year."""
    if rates.holds != "q" or rates.max_value > 1:
        return [None]
    grid = _ultimate_grid(rates)
    axis = running_axis(grid)
    edges = grid.axes[axis].edges
    closings: list[float | None] = []
    for line in np.moveaxis(grid.values, axis, -1).reshape(-1, len(edges) - 1):
        filled = np.flatnonzero(~np.isnan(line))
        ones = filled[filled > filled[line[filled] != 1].max(initial=-1)]
        closings.append(float(edges[ones[0]]) if len(ones) else None)
    return closings


# Keys that other sentences describe. Every other key says how the source is read.
_DESCRIBED_ELSEWHERE = ("soa", "file", "rows", "holds", "between", "before", "after")
_ADJUSTMENTS = ("scale", "improvement", "base_year")


def describe_source(keys: Source) -> str:
    """Describe where data comes from, such as `the file curves.csv (column: Euro)`.

    The file's folder is left out, because it would differ between machines.
    """
    given = {key: value for key, value in keys.given().items() if value is not None}
    if "soa" in given:
        source = f"SOA table {given['soa']}"
    else:
        source = f"the file {PurePath(keys.file).name}" if keys.file else "rows in the model"
    choices = [
        f"{key}: {_format_option(value)}"
        for key, value in given.items()
        if key not in _DESCRIBED_ELSEWHERE + _ADJUSTMENTS
    ]
    return f"{source} ({', '.join(choices)})" if choices else source


def _format_option(value: object) -> str:
    if isinstance(value, tuple | list):
        return " and ".join(value)
    if isinstance(value, dict):
        return " and ".join(f"{column} is {wanted}" for column, wanted in value.items())
    return f"{value:g}" if isinstance(value, float) else str(value)
