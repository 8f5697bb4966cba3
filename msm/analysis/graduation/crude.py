"""Events and central exposure by age, from exposures or from counts of lives."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from msm._typing import Array
from msm.analysis.fitting.data import effective_weight
from msm.analysis.fitting.grouped import bands_of_ages
from msm.analysis.fitting.reading import ExperienceFile, Layout
from msm.analysis.fitting.records import Records
from msm.analysis.portfolio.columns import find_header
from msm.engine.generate import generate
from msm.errors import ModelError, Place, suggest, warn
from msm.model.model import Model

_EXPOSURE = ("age", "events", "exposure")
_LIVES = ("age", "events", "lives", "entrants", "withdrawals")
_MAX_AGE = 200


@dataclass(frozen=True, eq=False)
class CrudeRates:
    """Events and central exposure at consecutive whole ages, and the files that they came from."""

    age: Array
    exposure: Array
    events: Array
    files: tuple[str, ...]


def read_crude_rates(
    data: Any, columns: Mapping[str, str] | None, sheet: str | None, decimal: str | None
) -> CrudeRates:
    """Read and check a file or a frame. An age that it skips has no exposure."""
    columns, names = columns or {}, list(dict.fromkeys((*_EXPOSURE, *_LIVES, "weight")))
    for name in columns.keys() - names:
        fix = suggest(str(name), names, f"The names are {', '.join(names)}.")
        raise ModelError(f"a graduation reads no column called '{name}'", fix=fix)
    system = generate(Model(transitions={"alive -> dead": 0}))
    file = ExperienceFile(system, data, names, columns, sheet, decimal)
    layout = Layout(
        "grouped", [*_roles(file, columns), *{"weight"} & {*columns}], file.columns, bands=["age"]
    )
    read, place = file.read(layout), file.place
    given = read.roles
    if (
        np.isfinite(given.get("age end", np.nan)) & (given.get("age end", 0) > given["age"] + 1)
    ).any():
        raise _in_bands(place)
    if (is_open := np.isinf(given.get("age end", 0 * given["age"]))).any() and not read.faults:
        read.warn_of_rows(is_open, "a last band with no end is left out", "Give its ages singly.")
        read.take(np.flatnonzero(~is_open))
    _check_rows(read, place, given["age"] % 1 != 0, "the age is not a whole age last birthday")
    _check_rows(read, place, given["age"] > _MAX_AGE, f"the age is above {_MAX_AGE}")
    if "exposure" in given:
        events, exposure = given["events"], given["exposure"]
        _check_rows(read, place, (events > 0) & (exposure == 0), "it has events, but no exposure")
    else:
        events, exposure = _from_lives(read, place)
        _warn_of_unread_columns(file, columns)
    if header := find_header("weight", read.unread):
        fix = f'If it is the amount for each life, map "weight={header}".'
        warn(f"the column '{header}' is not used", place, fix)
    if "weight" in given:
        weight = effective_weight(given["weight"], given["weight"], events)
        exposure, events = exposure * weight, events * weight
    crude = _by_age(given["age"].astype(int), exposure, events, place)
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
    named = {find_header(name, headers) for name in (*_LIVES, *_EXPOSURE, "weight")}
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


def _by_age(age: Array, exposure: Array, events: Array, place: Place) -> CrudeRates:
    """Add up the rows of each age, from the first age with exposure to the last."""
    distinct, counts = np.unique(age, return_counts=True)
    if len(distinct) > 1 and np.median(np.diff(distinct)) > 1:
        raise _in_bands(place)
    if len(distinct) and (in_band := bands_of_ages(distinct)[1] > 1).any():
        cause = (
            f"some ages, such as {distinct[in_band][0]}, may be bands, but each is one year here"
        )
        warn(cause, place, "Leave out the bands, or estimate a formula from them with `fit`.")
    if (counts > 1).any():
        cause = f"the rows of one age, such as {distinct[counts > 1][0]}, are added up"
        warn(cause, place, "For a table of each sex or cause, graduate its rows alone.")
    exposure, events = np.bincount(age, exposure), np.bincount(age, events)
    exposed = np.flatnonzero(exposure)
    ages = np.arange(exposed[0], exposed[-1] + 1) if len(exposed) else exposed
    return CrudeRates(ages, exposure[ages], events[ages], (place.file,) if place.file else ())


def _in_bands(place: Place) -> ModelError:
    fix = "Give a row for each year of age, or estimate a formula from the bands with `fit`."
    return ModelError("the ages seem to be in bands", place, fix)


def _check_rows(read: Records, place: Place, bad: Array, cause: str) -> None:
    """Raise for the first row that could not be read, or is `bad` for this `cause`."""
    faults = dict.fromkeys(read.position[bad].tolist(), cause) | read.faults
    if faults:
        row = min(faults)
        more = f" (the first of {len(faults):,} bad rows)" * (len(faults) > 1)
        name = f"{'line' if place else 'row'} {read.lines[row]}"
        raise ModelError(f"{name}: {faults[row]}{more}", place)
