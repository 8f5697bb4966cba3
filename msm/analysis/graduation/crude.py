"""Events and central exposure by age, from exposures or from counts of lives."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from msm._typing import Array
from msm.analysis.fitting.data import effective_weight
from msm.analysis.fitting.grouped import find_bands
from msm.analysis.fitting.reading import ExperienceFile, Layout
from msm.analysis.fitting.records import Records
from msm.analysis.portfolio.columns import find_header
from msm.engine.generate import generate
from msm.errors import ModelError, Place, suggest, warn
from msm.model.model import Model

_EXPOSURE = ("age", "events", "exposure")
_LIVES = ("age", "events", "lives", "entrants", "withdrawals")
_WIDTHS = ("age_width", "age_to")
_MAX_AGE = 200


@dataclass(frozen=True, eq=False)
class CrudeRates:
    """Events and central exposure in consecutive bands of age, and the files they came from."""

    age: Array  # the first of each band
    width: Array  # in whole years
    exposure: Array
    events: Array
    files: tuple[str, ...]


def read_crude_rates(
    data: Any, columns: Mapping[str, str] | None, sheet: str | None, decimal: str | None
) -> CrudeRates:
    """Read and check a file or a frame. An age that it skips has no exposure."""
    columns, names = columns or {}, list(dict.fromkeys((*_EXPOSURE, *_LIVES, *_WIDTHS, "weight")))
    for name in columns.keys() - names:
        fix = suggest(str(name), names, f"The names are {', '.join(names)}.")
        raise ModelError(f"a graduation reads no column called '{name}'", fix=fix)
    system = generate(Model(transitions={"alive -> dead": 0}))
    file = ExperienceFile(system, data, names, columns, sheet, decimal)
    if not file.gives("events") and (deaths := find_header("deaths", file.book.headers)):
        file.columns["events"] = deaths
    roles = [*_roles(file, columns), *_WIDTHS, *{"weight"} & {*columns}]
    layout = Layout("grouped", roles, file.columns, bands=["age"])
    read, place = file.read(layout), file.place
    given = read.roles
    if (is_open := np.isinf(given.get("age end", 0 * given["age"]))).any() and not read.faults:
        read.warn_of_rows(is_open, "a last band with no end is left out", "Give its ages singly.")
        read.take(np.flatnonzero(~is_open))
    _check_rows(read, place, given["age"] > _MAX_AGE, f"the age is above {_MAX_AGE}")
    age, width = find_bands(read, "age", np.zeros(len(read)), is_read=True)
    _check_rows(read, place, age % 1 != 0, "the age is not a whole age last birthday")
    is_band = (width % 1 == 0) & (width >= 1) & (width <= _MAX_AGE)
    _check_rows(read, place, ~is_band, "its band of age is not a range of whole years")
    if "exposure" in given:
        events, exposure = given["events"], given["exposure"]
        _check_rows(read, place, (events > 0) & (exposure == 0), "it has events, but no exposure")
    elif (width > 1).any():
        fix = "Give each band's central `exposure`, or a row for each year of age."
        raise ModelError("the ages seem to be in bands, so `lives` gives no exposure", place, fix)
    else:
        events, exposure = _from_lives(read, place)
        _warn_of_unread_columns(file, columns)
    if header := find_header("weight", read.unread):
        fix = f'If it is the amount for each life, map "weight={header}".'
        warn(f"the column '{header}' is not used", place, fix)
    if "weight" in given:
        weight = effective_weight(given["weight"], given["weight"], events)
        exposure, events = exposure * weight, events * weight
    crude = _by_band(age.astype(int), width.astype(int), exposure, events, place)
    if np.count_nonzero(crude.events) < 2 or np.count_nonzero(crude.exposure) < 3:
        cause = "a graduation needs exposure at three ages or more, and events at two ages or more"
        raise ModelError(cause, place)
    return crude


def _roles(file: ExperienceFile, columns: Mapping[str, str]) -> tuple[str, ...]:
    """Return the columns to read. Exposure is preferred to lives, unless only those are mapped."""
    mapped_lives = "lives" in columns and "exposure" not in columns
    by_lives = mapped_lives or (file.gives("lives") and not file.gives("exposure"))
    # Any further column may be the events under another name, so only two make a cohort.
    is_cohort = by_lives and len(file.book.headers) == 2
    needed = ("age",) if is_cohort else ("age", "events") if by_lives else _EXPOSURE
    for name in needed:
        if not file.gives(name):
            fix = f'Map it, as in "{name}=COLUMN". Give age, events, and exposure or lives. '
            fix += f"The columns found are {', '.join(file.book.headers[:20])}."
            raise ModelError(f"there is no column '{name}'", file.place, fix)
    return _LIVES if by_lives else _EXPOSURE


def _warn_of_unread_columns(file: ExperienceFile, columns: Mapping[str, str]) -> None:
    """Warn if an unread column could hold the entrants or withdrawals of an open population."""
    headers, mapped = file.book.headers, " ".join(map(str, columns.values())).casefold()
    named = {find_header(name, headers) for name in (*_LIVES, *_EXPOSURE, *_WIDTHS, "weight")}
    unread = [h for h in headers if h not in named and h.casefold() not in mapped]
    if unread and (absent := [name for name in _LIVES[-2:] if not file.gives(name)]):
        cause = f"the column '{unread[0]}' is not used, and no {' or '.join(absent)} are assumed"
        warn(cause, file.place, f'If it holds them, map it, as in "{absent[-1]}=COLUMN".')


def _from_lives(read: Records, place: Place) -> tuple[Array, Array]:
    """Return the events, and the central exposure at which a constant force gives the crude q."""
    given = read.roles
    if "events" in given:
        events = given["events"]
        initial = given["lives"] + (given.get("entrants", 0) - given.get("withdrawals", 0)) / 2
        _check_rows(read, place, events > initial, "it has more events than lives exposed")
    else:
        age, lives = given["age"], given["lives"]
        is_next = np.append(True, np.diff(age) == 1)
        _check_rows(read, place, ~is_next, "a cohort's age must be one more than the last")
        events = np.append(-np.diff(lives), 0)
        cause = "the lives rise at the next age, so they are not a closed cohort: give the events"
        _check_rows(read, place, events < 0, cause)
        initial = np.append(lives[:-1], 0)
    exposure = initial - events / 2
    some = (events > 0) & (events < initial)
    exposure[some] = events[some] / -np.log1p(-events[some] / initial[some])
    return events, exposure


def _by_band(age: Array, width: Array, exposure: Array, events: Array, place: Place) -> CrudeRates:
    """Add up the rows of each band, from the first with exposure to the last, and fill any gaps."""
    (first, widths), counts = np.unique([age, width], axis=1, return_counts=True)
    if len(overlap := np.flatnonzero((first + widths)[:-1] > first[1:])):
        cause = f"two bands of age overlap, at {first[overlap[0] + 1]}"
        raise ModelError(cause, place, "Give every row the same bands.")
    if (counts > 1).any():
        cause = f"the rows of one age, such as {first[counts > 1][0]}, are added up"
        warn(cause, place, "For a table of each sex or cause, graduate its rows alone.")
    exposure, events = np.bincount(age, exposure), np.bincount(age, events)
    exposed, width_at = np.flatnonzero(exposure), np.ones(2 * _MAX_AGE + 1, dtype=int)
    for start, years in zip(first, widths, strict=True):
        width_at[start : start + years] = [years] + [0] * (years - 1)
    ages = np.arange(exposed[0], exposed[-1] + 1) if len(exposed) else exposed
    ages = ages[width_at[ages] > 0]
    files = (place.file,) if place.file else ()
    return CrudeRates(ages, width_at[ages], exposure[ages], events[ages], files)


def _check_rows(read: Records, place: Place, bad: Array, cause: str) -> None:
    """Raise for the first row that could not be read, or is `bad` for this `cause`."""
    faults = dict.fromkeys(read.position[bad].tolist(), cause) | read.faults
    if faults:
        row = min(faults)
        more = f" (the first of {len(faults):,} bad rows)" * (len(faults) > 1)
        name = f"{'line' if place else 'row'} {read.lines[row]}"
        raise ModelError(f"{name}: {faults[row]}{more}", place)
