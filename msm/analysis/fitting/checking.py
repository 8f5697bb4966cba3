"""Tell the kind of experience from its columns, check its rows, and turn its dates into times."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from msm._typing import Array
from msm.analysis.fitting.data import Experience, Grouped, Stays, Visits
from msm.analysis.fitting.reading import CENSORED, TIMES, Columns, ExperienceFile
from msm.analysis.portfolio.columns import normalize
from msm.analysis.portfolio.dates import BIRTH, ISSUE, STATE, VALUATION
from msm.engine.batch import MAX_TERM
from msm.engine.generate import generate
from msm.engine.system import System, states_reached_from
from msm.errors import ModelError, Place, warn
from msm.io.dates import years_between
from msm.model.model import Model

_KINDS = {  # the columns that tell each kind, and those that it may have too
    "stays": (("from", "to", "start", "stop"), ("id", "duration")),
    "visits": (("id", "t", "state"), ()),
    "grouped": (("age", "exposure", "events"), ("from", "to", "t", "duration")),
}
_SAME_TIME = 1e-9
_NEXT_DAY = 1 / 335  # a day is at most 1/336 of a year, by `years_between`
_ROWS_LISTED = 10


def read_experience(
    model: Model | None,
    data: Any,
    columns: Mapping[str, str] | None = None,
    states: Mapping[Any, str | None] | None = None,
    *,
    keep: Sequence[str] = (),
    sheet: str | None = None,
    decimal: str | None = None,
    valuation_date: Any = None,
    date_order: str | None = None,
    skip_bad_rows: bool = False,
) -> Stays | Visits | Grouped:
    """Read and check a file or a frame of experience, whose columns tell its kind.

    Times may be dates. They then count from `issue_date`, or else from each life's first date,
    and `date_of_birth` gives the age. A stay with no end is censored at `valuation_date`. Bad rows
    are an error, or with `skip_bad_rows` are left out with a warning. Without a `model`, the data
    must be grouped, and of one transition.
    """
    system = generate(model or Model(transitions={"alive -> dead": 0}))
    every_role = [role for roles in _KINDS.values() for part in roles for role in part]
    file = ExperienceFile(system, data, every_role, columns or {}, sheet, decimal)
    kind = _kind_of(file, list(_KINDS) if model else ["grouped"])
    roles = [role for part in _KINDS[kind] for role in part if model or role not in ("from", "to")]
    if kind != "grouped" and "entry_age" not in system.scope.settable_names():
        roles.append("entry_age")
    read = file.read(roles, states, keep, valuation_date, date_order)
    checker = _Checker(system, read, file.place, skip_bad_rows)
    experience = {"stays": checker.stays, "visits": checker.visits, "grouped": checker.grouped}
    result: Any = experience[kind]()
    _warn_of_defaults(system, result)
    if kind != "grouped":
        _warn_of_counts(file, read.unread)
    maps_date = any(VALUATION in str(text) for text in (columns or {}).values())
    if valuation_date is not None and not read.dated and not maps_date:
        cause = "the times are not dates, so the study is not ended at the valuation date"
        warn(cause, file.place, "Give the times as dates, or leave out the valuation date.")
    return result


def _kind_of(file: ExperienceFile, kinds: list[str]) -> str:
    missing = {kind: [r for r in _KINDS[kind][0] if not file.gives(r)] for kind in kinds}
    kind = min(kinds, key=lambda each: len(missing[each]) / len(_KINDS[each][0]))
    if missing[kind]:
        needs = "; ".join(f"{', '.join(_KINDS[each][0])} for {each} data" for each in kinds)
        fix = (
            f'Map it, as in "{missing[kind][0]}=COLUMN". The columns needed are {needs}. '
            f"Those found are {', '.join(file.book.headers[:20])}."
        )
        raise ModelError(f"there is no column '{missing[kind][0]}'", file.place, fix)
    return kind


def _warn_of_defaults(system: System, experience: Experience) -> None:
    """Warn of each policy field that an intensity reads, but that the data does not give."""
    read = {name for edge in system.edges for name in edge.intensity.variables}
    given = {*experience.fields, *(system.model.fit or ())}
    given |= {"entry_age"} if isinstance(experience, Grouped) else set()
    for name in sorted({*read, *system.model._matched} & system.model.policy.keys() - given):
        value = system.model.policy[name]
        cause = f"there is no column '{name}', so every life has the model's {name}, {value}"
        warn(cause, experience.place, f'Map it, as in "{name}=COLUMN" or "{name}={value}".')


def _warn_of_counts(file: ExperienceFile, unread: Sequence[str]) -> None:
    """Warn of a column that would make a row stand for several lives, as in a policy file."""
    for header in (header for header in unread if normalize(header) == "count"):
        cause = f"the column '{header}' is not used: each row counts as one life"
        warn(cause, file.place, "Give each life its own rows, or give grouped counts.")


def _years(start: Array, end: Array) -> Array:
    """Return `years_between` two columns of days, a part at a time to save memory."""
    parts = (np.array_split(days, 1 + len(start) // 16_384) for days in (start, end))
    return np.concatenate(list(map(years_between, *parts)))


class _Checker:
    """Turns the columns of a file into one kind of experience, and reports its bad rows."""

    def __init__(self, system: System, read: Columns, place: Place, skip: bool) -> None:
        self.system, self.read, self.place, self.skip = system, read, place, skip
        self.roles, self.names = read.roles, system.states
        count = len(system.states)
        self.moves, self.keeps, self.reaches = np.zeros((3, count, count), dtype=bool)
        for edge in system.edges:
            self.moves[edge.source, edge.target] = True
            self.keeps[edge.source, edge.target] = edge.keeps_duration
        for state in range(count):
            self.reaches[state, list(states_reached_from(system, [state]))] = True
        self.roles.setdefault("id", np.arange(len(read.lines)))

    def stays(self) -> Stays:
        """Return the stays, with the time at which each began."""
        roles, names = self.roles, self.names
        source, target = roles["from"], roles["to"]
        target[target == source] = CENSORED
        if "stop" in self.read.dated:
            self._close_at_end_of_study()
        period = self._dates_to_times()
        start, stop = roles["start"], roles["stop"]
        self._flag(stop < start, lambda _: "the stay ends before it starts")
        self._flag_moves(source, target)
        rows = self._in_order(start, stop)
        before, after = self._pairs(rows)
        ended = np.where(target == CENSORED, source, target)
        # A long stay may cover several later ones, so compare with the last to end so far.
        reach = stop[rows] + 2.0 * MAX_TERM * roles["id"][rows]
        is_last = reach >= np.maximum.accumulate(reach)
        last = np.zeros(len(stop), int)
        last[rows] = rows[np.maximum.accumulate(np.where(is_last, np.arange(len(rows)), 0))]
        for k in np.flatnonzero(start[after] < stop[last[before]] - _SAME_TIME):
            self._add(after[k], f"the stay overlaps that of {self._name(last[before[k]])}")
        joined = start[after] - stop[before] < (_NEXT_DAY if period else _SAME_TIME)
        was, now = ended[before], source[after]
        for k in np.flatnonzero(np.where(joined, was != now, ~self.reaches[was, now])):
            cause = f"the stay is in '{names[now[k]]}', but {self._name(before[k])} ends"
            self._add(after[k], f"{cause} in '{names[was[k]]}'")
        rows = self._good(rows)
        common = self._common(rows, period or f"t = {start[rows].min():g} to {stop[rows].max():g}")
        arrays = (roles[role][rows] for role in ("id", "from", "to", "start", "stop"))
        return Stays(*common, *arrays, self._entered(rows, bool(period)))  # type: ignore[call-arg]

    def visits(self) -> Visits:
        """Return the visits. Those that only repeat an absorbing state are dropped."""
        if "t" in self.read.dated:
            late = self.roles["t"] > self.read.end
            self._flag(late, lambda _: "the visit is after the valuation date")
        period = self._dates_to_times()
        t, state, names = self.roles["t"], self.roles["state"], self.names
        rows = self._in_order(t)
        before, after = self._pairs(rows)
        was, now = state[before], state[after]
        repeats = (was == now) & ~self.moves[was].any(axis=1)
        for k in np.flatnonzero((t[after] - t[before] < _SAME_TIME) & ~repeats):
            self._add(after[k], f"the visit is at the same time as {self._name(before[k])}")
        for k in np.flatnonzero(~self.reaches[was, now]):
            cause = f"the model cannot reach '{names[now[k]]}' from '{names[was[k]]}'"
            self._add(after[k], f"{cause}, the state of {self._name(before[k])}")
        rows = self._good(rows[~np.isin(rows, after[repeats])])
        common = self._common(rows, period or f"t = {t[rows].min():g} to {t[rows].max():g}")
        return Visits(*common, self.roles["id"][rows], t[rows], state[rows])

    def grouped(self) -> Grouped:
        """Return the counts. Without `from` and `to`, the model must have one transition."""
        roles, edges = self.roles, self.system.edges
        for role, ends in ("from", {e.source for e in edges}), ("to", {e.target for e in edges}):
            if role not in roles and len(ends) != 1:
                cause = f"there is no column '{role}', to say which transition the events are of"
                fix = f"Add one, or map it to a state in quotes, as in {role}='\"STATE\"'."
                raise ModelError(cause, self.place, fix)
            roles.setdefault(role, np.full(len(roles["age"]), min(ends)))
        age, exposure, events = roles["age"], roles["exposure"], roles["events"]
        self._flag(roles["to"] == CENSORED, lambda _: "it has no state under 'to'")
        self._flag_moves(roles["from"], roles["to"])
        self._flag((exposure == 0) & (events > 0), lambda _: "it has events, but no exposure")
        if "entry_age" in self.read.fields:
            early = (age + 1 <= self.read.fields["entry_age"]) & (exposure > 0)
            self._flag(early, lambda _: "its age is below its entry age")
        rows = self._good(np.arange(len(age)))
        return Grouped(
            *self._common(rows, f"ages {age[rows].min():g} to {age[rows].max():g}"),
            age[rows],
            exposure[rows],
            events[rows],
            roles["from"][rows],
            roles["to"][rows],
            roles["t"][rows] if "t" in roles else None,
            roles["duration"][rows] if "duration" in roles else None,
        )

    def _close_at_end_of_study(self) -> None:
        """Censor at the valuation date each stay that is open, or ends later."""
        stop, target, end = self.roles["stop"], self.roles["to"], self.read.end
        self._flag(np.isnan(stop) & (target != CENSORED), lambda _: "the move has no date")
        self._flag(self.roles["start"] > end, lambda _: "the stay starts after the valuation date")
        later = np.isnan(stop) | (stop > end)
        stop[later], target[later] = end, CENSORED

    def _dates_to_times(self) -> str:
        """Replace dates by times and ages. Return the period, or "" if there are no dates."""
        roles, read = self.roles, self.read
        times = [role for role in TIMES if role in roles]
        if not read.dated:
            fix = "Give years since issue, or dates; in a spreadsheet, format the cells as dates"
            last = roles[times[-1]]
            self._flag(last > MAX_TERM, lambda row: f"the time is {last[row]:g}. {fix}")
            return ""
        if numbers := [role for role in times if role not in read.dated]:
            cause = f"'{numbers[0]}' holds numbers, but the other time holds dates"
            raise ModelError(cause, self.place, "Give both as dates, or both in years.")
        first, good = roles[times[0]], self._is_good()
        days = [first[good].min(), roles[times[-1]][good].max()] if good.any() else [0, 0]
        earliest = np.full(roles["id"].max() + 1, np.inf)
        np.fmin.at(earliest, roles["id"], np.fmin(first, roles.get(STATE, first)))
        origin = roles.get(ISSUE, np.nan_to_num(earliest, posinf=0)[roles["id"]])
        self._flag(first < origin, lambda _: "it is dated before the issue date")
        for role in [*times, *{STATE} & roles.keys()]:
            roles[role] = _years(origin, roles[role])
        if STATE in roles:
            self._flag(
                roles[STATE] > roles[times[0]],
                lambda _: "its `state_date` is after the start of the row",
            )
            roles.setdefault("duration", roles[times[0]] - roles[STATE])
        settable = self.system.scope.settable_names()
        if BIRTH in roles:
            self._flag(roles[BIRTH] > origin, lambda _: "it is dated before the date of birth")
            ages = read.fields if "entry_age" in settable else roles
            ages.setdefault("entry_age", _years(roles[BIRTH], origin))
        years = read.fields if "entry_year" in settable else roles
        years.setdefault("entry_year", 1970 + _years(0 * origin, origin))
        return " to ".join(str(np.datetime64(int(day), "D")) for day in days)

    def _entered(self, rows: Array, dated: bool) -> Array:
        """Return when the duration of each stay was 0: as given, or as the life's rows show."""
        life, source, target, start, stop = (
            self.roles[role][rows] for role in ("id", "from", "to", "start", "stop")
        )
        duration = self.roles["duration"][rows] if "duration" in self.roles else start * np.nan
        follows, carries = np.zeros((2, len(rows)), dtype=bool)
        gap = start[1:] - stop[:-1]
        follows[1:] = (life[1:] == life[:-1]) & (gap < (_NEXT_DAY if dated else _SAME_TIME))
        carries[1:] = (target == CENSORED)[:-1] | self.keeps[source, target][:-1]
        unknown = np.isnan(duration)
        from_issue = (source == 0) & self.system.held_from_issue(0)
        entered = np.where(unknown, np.where(from_issue, 0, start), start - duration)
        timed = np.isin(source, [e.source for e in self.system.edges if e.reads_duration])
        if (assumed := unknown & timed & ~follows & ~from_issue & (start > 0)).any():
            cause = (
                f"{assumed.sum():,} stays, such as {self._name(rows[assumed][0])}, follow no move "
                "in the data, so their duration is taken as 0 at their start"
            )
            warn(
                cause, self.place, 'Give a column `duration` or `state_date`, or map "duration=0".'
            )
        own = np.where(follows & carries & unknown, 0, np.arange(len(rows)))
        return entered[np.maximum.accumulate(own)]

    def _flag_moves(self, source: Array, target: Array) -> None:
        names = self.names
        self._flag(
            (target != CENSORED) & ~self.moves[source, target],
            lambda k: f"the model has no transition {names[source[k]]} -> {names[target[k]]}",
        )

    def _flag(self, bad: Array, cause: Callable[[int], str]) -> None:
        for row in np.flatnonzero(bad).tolist():
            self._add(row, cause(row))

    def _add(self, row: int, cause: str) -> None:
        self.read.faults.setdefault(int(row), cause)

    def _name(self, row: int) -> str:
        return f"{'line' if self.place else 'row'} {self.read.lines[row]}"

    def _is_good(self) -> Array:
        good = np.ones(len(self.read.lines), dtype=bool)
        good[list(self.read.faults)] = False
        return good

    def _in_order(self, *times: Array) -> Array:
        """Return the rows that are good so far, in order of life and then of `times`."""
        rows = np.lexsort((*reversed(times), self.roles["id"]))
        return rows[self._is_good()[rows]]

    def _pairs(self, rows: Array) -> tuple[Array, Array]:
        """Return each row that has a later one of the same life, and that later row."""
        same = np.diff(self.roles["id"][rows]) == 0
        return rows[:-1][same], rows[1:][same]

    def _good(self, rows: Array) -> Array:
        """Return the good ones of `rows`, after raising or warning if any row is bad."""
        faults, rows = self.read.faults, rows[self._is_good()[rows]]
        if not faults:
            return rows
        listed = [f"  {self._name(k)}: {faults[k]}" for k in sorted(faults)[:_ROWS_LISTED]]
        listed += [f"  and {len(faults) - len(listed):,} more"] * (len(faults) > len(listed))
        count = f"{len(faults):,} bad row{'s' * (len(faults) > 1)}"
        if not self.skip or not len(rows):
            fix = "Correct them, or leave them out with `skip_bad_rows` (--skip-bad-rows)."
            cause = "\n".join([f"the experience has {count}:", *listed])
            raise ModelError(cause, self.place, fix * bool(len(rows)), sorted(faults))
        warn("\n".join([f"{count} left out:", *listed]), self.place)
        return rows

    def _common(
        self, rows: Array, period: str
    ) -> tuple[tuple[str, ...], dict[str, Array], dict[str, Array], Array, Place, str, str]:
        """Return the attributes of `Experience` for these rows."""
        read = self.read
        ages = {name: x for name, x in self.roles.items() if name.startswith("entry_")}
        fields = {name: x[rows] for name, x in read.fields.items()}
        labels = {name: x[rows] for name, x in (read.labels | ages).items()}
        return self.names, fields, labels, read.lines[rows], self.place, read.digest, period
