"""Reads every SOA table, counts the outcomes, and checks each cell against the raw XML.

    python benchmarks/soa_audit.py

The check shares no code with the reader: it takes the cells with regular expressions, and knows
the odd files by id, where the reader knows them by rule. It exits with 1 if anything is misread.
"""

from __future__ import annotations

import re
import sys
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

import msm
from msm.errors import MsmError
from msm.model.table import Table
from msm.tables.soa.catalogue import soa_files

ATTAINED_ROWS = {2360, 2361, 2362, 2363}
ULTIMATE_BY_ENTRY = {3601, 3602, 3603, 3604}
ONE_YEAR_SELECT = {811, 812, 842, 843, 851, 852, 2371, 2372, 2373}
QUARTERS = {1552, 1553, 1554, 2034, 2035, 2036, 2037}
CONTINUANCE = {2807, 2810}
INCIDENCE_FIRST = {1481, 1482, 1491}
AXES = {1577: ["age", "year"], 1630: ["age"], 2252: ["age"], 2253: ["age"], 2254: ["age"]}
UNITS_2958 = {"week": "month", "month": "year"}
MISPRINTS = {(2718, 624.0), (2829, 80494.0), (2807, 1.61e-05), (2807, 0.000248), (2810, 0.08298)}
IN_A_YEAR = {"day": 365.25, "week": 52, "month": 12, "year": 1, "duration": 1}
SETTLERS = {"steps": "level", "holds": "plain"}


@dataclass
class RawPart:
    kinds: list[str]
    labels: np.ndarray
    values: np.ndarray


def raw_parts(identity: int) -> list[RawPart]:
    parts = []
    for text in soa_files()[identity].read_text("utf-8-sig").split("<Table>")[1:]:
        cells, outer = [], []
        for tag, label, value in re.findall(r'<(Axis|Y) t="\s*(\d+)\s*">([^<]*)', text):
            if tag == "Axis":
                outer = [float(label)]
            elif value.strip():
                cells.append([*outer, float(label), float(value)])
        names = [name.lower().rstrip("s") for name in re.findall(r"<AxisName>(\w+)", text)]
        kinds = AXES.get(identity, [name.replace("duation", "duration") for name in names])
        if identity == 2958:
            kinds = [UNITS_2958.get(kind, kind) for kind in kinds]
        array = np.array(cells)
        parts.append(RawPart(kinds[: array.shape[1] - 1], array[:, :-1], array[:, -1]))
    return parts


def readings(identity: int, parts: list[RawPart], keys: dict[str, Any]) -> Iterator[Any]:
    """Each table that the messages lead to, with its keys, or the error that ends the way."""
    try:
        yield keys, msm.read_table(soa=identity, **keys)
    except MsmError as error:
        asked = re.match(r"Give `(\w+)", error.fix)
        key = asked[1] if asked else ""
        if key in keys or key not in ("part", "year", *SETTLERS):
            yield keys, error
            return
        values: Any = range(1, len(parts) + 1) if key == "part" else [SETTLERS.get(key)]
        if key == "year":
            values = np.unique(parts[0].labels[:, 1]).astype(int).tolist()
        for value in values:
            yield from readings(identity, parts, {**keys, key: value})


def expected(identity: int, k: int, part: RawPart, keys: dict[str, Any]) -> tuple[Any, Any]:
    """Where each cell of a part should be found, and its value."""
    at, values = dict(zip(part.kinds, part.labels.T, strict=True)), part.values
    age = at.pop("age", None)
    keep = np.array([(identity, value) not in MISPRINTS for value in values])
    if identity == 2829:
        age = age + 9
    if identity in ULTIMATE_BY_ENTRY and k == 1:
        age = age + 15
    if identity in ONE_YEAR_SELECT and k == 0:
        at = {"duration": np.ones_like(values)}
    where = [age]
    for unit, label in at.items():
        if "year" in keys:
            keep &= label == keys["year"]
        elif label.min() > 1500:
            where.append(label)
        elif identity in CONTINUANCE:
            where.append(label / IN_A_YEAR[unit])
        else:
            first = label.min() == 0 or (identity in QUARTERS and unit == "month")
            where.append((label - (not first)) / IN_A_YEAR[unit])
            if identity in QUARTERS and unit == "year":
                keep &= label > 2
            if identity in INCIDENCE_FIRST and unit == "month":
                keep &= label > label.min()
            if identity in ATTAINED_ROWS:
                where[0] = age - (label - 1)
                keep &= where[0] >= np.min(age)
    return [x[keep] for x in where if x is not None], values[keep]


def found(table: Table, where: list[np.ndarray], values: np.ndarray) -> np.ndarray:
    """What the table has in those places, in the terms of the file."""
    data = table._data
    if data.holds == "l" and len(where) == 1:
        return np.array(table.lives(where[0]))
    if data.holds == "l":
        axes = zip(data.grid.axes, where, strict=True)
        return data.grid.values[tuple(np.searchsorted(a.edges, x + 1e-9) - 1 for a, x in axes)]
    if "Abridged" in table.name:  # the file has the probability of dying before the next row
        ages = where[0]
        ends = np.where(ages == 0, 1, ages // 5 * 5 + 5)
        q, closed = np.ones_like(values), values < 1
        q[closed] = 1 - table.lives(ends[closed]) / table.lives(ages[closed])
        return q
    return np.array(table.q(*where))


def faults(identity: int, parts: list[RawPart], keys: dict[str, Any], table: Table) -> Iterator:
    """The number of cells compared for each part, and a message for each fault."""
    padded = any("taken as blank" in note for note in table.notes)
    for k, part in enumerate(parts):
        if keys.get("part", k + 1) != k + 1:
            continue
        where, values = expected(identity, k, part, keys)
        if padded:
            keep = (values > 0) & ~((where[0] > 104) & (identity in (30003, 30006)))
            where, values = [x[keep] for x in where], values[keep]
        try:
            wrong = ~np.isclose(found(table, where, values), values, rtol=1e-9, atol=1e-12)
            yield f"part {k + 1}: {wrong.sum()} cells differ" if wrong.any() else len(values)
        except MsmError as error:
            yield f"part {k + 1}: {error}"
    yield from implausible(table)


def implausible(table: Table) -> Iterator[str]:
    """A wrong unit, scale or shift shows as a leap in the force, or as an absurd level."""
    data = table._data
    grid, kinds = data.grid, [axis.kind for axis in data.grid.axes]
    if data.holds == "plain":
        return
    if kinds == ["age", "duration"] and data.holds == "q":
        periods = np.broadcast_to(grid.period, grid.values.shape[1])
        forces = -np.log1p(-np.minimum(grid.values, 0.999)) / periods
        pairs = [(forces[:, k], forces[:, k + 1]) for k in np.flatnonzero(np.diff(periods) > 1e-9)]
        if data.ultimate is not None:
            ages = grid.axes[0].edges[:-1] + grid.axes[1].edges[-1]
            later = np.interp(ages, data.ultimate.axes[0].edges[:-1], data.ultimate.values)
            pairs.append((grid.values[:, -1], later))
        for before, after in pairs:
            both = (before > 0) & (after > 0)
            if not 0.25 < (leap := np.median(after[both] / before[both])) < 2.5:
                yield f"the force leaps {leap:.2f} times where two parts meet"
    edges = (data.ultimate or grid).axes[0].edges
    of_deaths = re.search("Mortality|CSO|Life Table", table.notes[0])
    if of_deaths and (kinds == ["age"] or data.ultimate) and edges[0] <= 60 < 75 < edges[-1]:
        force = float(np.mean(table(np.arange(60, 75))))
        if not 0.001 < force < 0.2:
            yield f"the mean force from 60 to 75 is {force:.3g}"


def main() -> int:
    outcomes: Counter[str] = Counter()
    ids, misread, cells = defaultdict(list), [], 0
    for identity in soa_files():
        parts = raw_parts(identity)
        with warnings.catch_warnings(record=True) as warned:
            warnings.simplefilter("always")
            results = list(readings(identity, parts, {}))
        errors = [result for _, result in results if isinstance(result, MsmError)]
        needed = " and ".join(f"`{key}`" for key in results[0][0])
        outcome = f"read with {needed}" if needed else "read as it is"
        if errors:
            outcome = f"refused: {errors[0].cause}"
        outcomes[outcome] += 1
        ids[outcome].append(identity)
        if warned:
            ids["warned of a misprint"].append(identity)
        for keys, table in results:
            for fault in faults(identity, parts, keys, table) if isinstance(table, Table) else ():
                if isinstance(fault, str):
                    misread.append(f"{identity} {keys}: {fault}")
                else:
                    cells += fault
    for outcome in [*dict(outcomes.most_common()), "warned of a misprint"]:
        listed = ", ".join(map(str, ids[outcome])) if len(ids[outcome]) < 30 else ""
        print(f"{len(ids[outcome]):5}  {outcome:32} {listed}".rstrip())
    print(f"{outcomes.total():,} files, {cells:,} cells compared, {len(misread)} faults")
    print(*misread, sep="\n")
    return int(bool(misread))


if __name__ == "__main__":
    sys.exit(main())
