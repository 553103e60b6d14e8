"""Read an export into signals, whichever way it lays them out.

Three layouts are known: one column of times and a column for each tag; a column of times before
each tag's values; and one row for each sample, with the tag's name in a column.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from difflib import get_close_matches

import numpy as np
from numpy.typing import NDArray

from controllers.identification.response import Array
from softplant.identify.cells import Numbers, unit_in_cells
from softplant.identify.table import TIME_NAME, Column, DataError, Table, parse_table
from softplant.identify.timestamps import Times, has_clock, has_dates

_TAG = re.compile(r"(?i)(tag|item|point|signal|var(iable)?|channel)[ _]?(name|id)?|name")
_VALUE = re.compile(r"(?i)(var)?value|wert|val|reading")
_UNIT = re.compile(r"(?i)(eng\w* ?)?units?|uom")
_QUALITY = re.compile(r"(?i)(.*[\W_])?(quality|status)")
_NOT_GOOD = re.compile(r"(?i)bad|uncertain|questionable|fail|error|invalid")
_COUNTER = re.compile(r"(?i)#|no\.?|nr\.?|n|row|index|id|sample|scan|record|unnamed.*")
PLACEHOLDERS = (-999, -999.9, -9999, 9999, -99999, 99999, -32768, 32767)
OPC_GOOD = 192  # classic OPC's code for good quality


@dataclass(frozen=True)
class Signal:
    """One tag's good samples, at rising times in s from the start of the file."""

    name: str
    unit: str
    time: Array
    values: Array
    bad: Array  # the times of cells that held something other than a good number


@dataclass(frozen=True)
class Spelling:
    """What the user says about a file that would otherwise be ambiguous."""

    time: str | None = None
    time_unit: str | None = None
    decimal: str | None = None
    date_order: str | None = None


@dataclass(frozen=True)
class _Series:
    values: Column
    rows: NDArray[np.intp]  # where its times stand in the column of times
    quality: list[str]


class Record:
    """The signals of one file. Each is read when asked for, so others cannot get in its way."""

    def __init__(self, text: str, spelling: Spelling) -> None:
        table = parse_table(text)
        self.notes: list[str] = []
        self._numbers = Numbers(table, spelling.decimal)
        stamps, self._series = _layout(table, spelling.time, self._numbers, self.notes)
        time = Times(self._numbers, spelling.time_unit, spelling.date_order, self.notes).read(
            stamps
        )
        self._check_times(stamps, time)
        self.time = np.round(time - np.nanmin(time), 6)

    @property
    def names(self) -> list[str]:
        return [series.values.name for series in self._series]

    def has(self, name: str) -> bool:
        return bool(_matching([series.values for series in self._series], name))

    def signal(self, name: str) -> Signal:
        series = self._series[_find([series.values for series in self._series], name)]
        column, time = series.values, self.time[series.rows]
        values = self._numbers.read(column)
        if series.quality:
            values[_not_good(series.quality)] = np.nan
        values[_placeholders(values)] = np.nan
        written = np.array([bool(cell) for cell in column.cells])
        good = np.flatnonzero(np.isfinite(time) & np.isfinite(values))
        order = good[_in_order(time[good], values[good], lambda k: column.lines[good[k]])]
        bad = np.sort(time[np.isfinite(time) & np.isnan(values) & written])
        unit = column.unit or unit_in_cells(column)
        return Signal(column.name, unit, time[order], values[order], bad)

    def _check_times(self, stamps: Column, time: Array) -> None:
        unread = [k for k in np.flatnonzero(np.isnan(time)) if stamps.cells[k]]
        if not unread and np.isfinite(time).any():
            return
        k = unread[0] if unread else 0
        where = f"line {stamps.lines[k]}: {stamps.cells[k]!r} in column {stamps.title!r} is no time"
        if len(unread) > max(6, len(time) / 10) or np.isnan(time).all():
            raise DataError(f"{where}. Name the column of times with --time")
        self.notes.append(f"Skipped {len(unread)} row(s), first at {where}.")


def _matching(columns: list[Column], name: str) -> list[int]:
    """The columns of that title or name: as spelled or, failing that, in any case."""
    for spell in (str, str.casefold):
        for label in ("title", "name"):
            found = [i for i, c in enumerate(columns) if spell(getattr(c, label)) == spell(name)]
            if found:
                return found
    return []


def _find(columns: list[Column], name: str) -> int:
    found = _matching(columns, name)
    if len(found) == 1:
        return found[0]
    if found:
        raise DataError(f"{len(found)} columns are named {name!r}. Give each its own name")
    names = [column.name for column in columns]
    hint = "".join(f" Did you mean {near!r}?" for near in get_close_matches(name, names, 1))
    raise DataError(f"there is no column {name!r}.{hint} The columns are {', '.join(names[:40])}")


def _layout(
    table: Table, time: str | None, numbers: Numbers, notes: list[str]
) -> tuple[Column, list[_Series]]:
    columns = _dates_joined(table.columns)
    if time:
        clocks = [columns[_find(columns, time)]]
    else:
        clocks = [c for c in columns if has_clock(c)] or [c for c in columns if has_dates(c)]
        clocks = clocks or [c for c in columns if TIME_NAME.search(c.name)]
        clocks = clocks or [_rising(columns, numbers, notes)]
    if len(clocks) > 1 and clocks == columns[::2] and len(columns) == 2 * len(clocks):
        return _pairs(columns)
    stamps = clocks[0]
    others = [column for column in columns if column is not stamps]
    tags, values = _named(others, _TAG), _named(others, _VALUE)
    if tags and values and len(set(tags.cells)) > 1:
        return stamps, _long(tags, values, _named(others, _UNIT), _named(others, _QUALITY))
    return stamps, _wide(others)


def _named(columns: list[Column], pattern: re.Pattern[str]) -> Column | None:
    return next((column for column in columns if pattern.fullmatch(column.name)), None)


def _dates_joined(columns: list[Column]) -> list[Column]:
    """Make one column of a column of dates and its neighbour of clock times."""
    for i, days in enumerate(columns):
        if has_dates(days) and not has_clock(days):
            for clock in columns[max(i - 1, 0) : i + 2]:
                if has_clock(clock) and not has_dates(clock):
                    cells = [" ".join(p).strip() for p in zip(days.cells, clock.cells, strict=True)]
                    joined = replace(clock, cells=cells)
                    return [joined if c is clock else c for c in columns if c is not days]
    return columns


def _rising(columns: list[Column], numbers: Numbers, notes: list[str]) -> Column:
    """With no column named for time: the first, if it rises and is more than a row count."""
    first = columns[0]
    if not _COUNTER.fullmatch(first.name) and np.mean(np.diff(numbers.read(first)) > 0) > 0.9:
        notes.append(f"Took the first column, {first.title!r}, for the time.")
        return first
    titles = ", ".join(column.title for column in columns[:40])
    raise DataError(f"found no column of times among {titles}. Name it with --time")


def _wide(columns: list[Column]) -> list[_Series]:
    """A column of quality belongs to the column before it; one alone at the end, to all."""
    qualities = [column for column in columns if _QUALITY.fullmatch(column.name)]
    shared = qualities == columns[-1:] and columns and columns[-1].name.isalpha()
    series = []
    for column, after in zip(columns, [*columns[1:], None], strict=False):
        if column not in qualities:
            quality = qualities[0] if shared else after if after in qualities else None
            rows = np.arange(len(column.cells))
            series.append(_Series(column, rows, quality.cells if quality else []))
    return series


def _pairs(columns: list[Column]) -> tuple[Column, list[_Series]]:
    clocks, n = columns[::2], len(columns[0].cells)
    cells = [cell for clock in clocks for cell in clock.cells]
    stamps = replace(clocks[0], cells=cells, lines=clocks[0].lines * len(clocks))
    return stamps, [_Series(c, i * n + np.arange(n), []) for i, c in enumerate(columns[1::2])]


def _long(
    tags: Column, values: Column, units: Column | None, quality: Column | None
) -> list[_Series]:
    rows_of: dict[str, list[int]] = {}
    for row, tag in enumerate(tags.cells):
        rows_of.setdefault(tag, []).append(row)
    series = []
    for tag, rows in rows_of.items():
        cells, lines = [values.cells[k] for k in rows], [values.lines[k] for k in rows]
        column = Column(tag, tag, units.cells[rows[0]] if units else "", cells, lines)
        flags = [quality.cells[k] for k in rows] if quality else []
        series.append(_Series(column, np.array(rows), flags))
    return series


def _not_good(quality: list[str]) -> NDArray[np.bool_]:
    classic = str(OPC_GOOD) in quality
    verdicts = {
        flag: int(flag) < OPC_GOOD if classic and flag.isdecimal() else bool(_NOT_GOOD.search(flag))
        for flag in set(quality)
    }
    return np.array([verdicts[flag] for flag in quality])


def _placeholders(values: Array) -> NDArray[np.bool_]:
    """The numbers that loggers write for "no value", where they lie far from all others."""
    suspect = np.isin(values, PLACEHOLDERS) | (np.abs(values) > 1e30)
    others = values[~suspect & np.isfinite(values)]
    if len(others) < 2 or not np.ptp(others):
        return np.zeros_like(suspect)
    return np.asarray(suspect & (np.abs(values - np.median(others)) > 10 * np.ptp(others)))


def _in_order(time: Array, values: Array, line: Callable[[int], int]) -> NDArray[np.intp]:
    """The rows by rising time, one for each time. Refuses times that cannot be put in order."""
    rows = np.arange(len(time))
    if len(time) < 2:
        return rows
    if np.sum(np.diff(time) < 0) > np.sum(np.diff(time) > 0):  # newest first
        rows = rows[::-1]
    back = rows[1:][np.diff(time[rows]) < 0]
    order = rows[np.argsort(time[rows], kind="stable")]
    same_time = np.diff(time[order]) == 0
    order = order[np.r_[True, ~(same_time & (np.diff(values[order]) == 0))]]
    if 0 < len(back) <= 3 and np.sum(np.abs(np.diff(order)) > 10) > 20:
        raise DataError(
            f"line {line(back[0])}: the time goes back and covers earlier rows again. If the "
            "clocks changed, export in UTC; if there are two tests, keep one in each file"
        )
    clash = np.diff(time[order]) == 0
    if clash.sum() > max(3, len(order) / 4):
        raise DataError(
            f"line {line(order[1:][clash][0])} and {clash.sum() - 1} more repeat an earlier time "
            "with another value. Export the times in full: spreadsheets drop the seconds"
        )
    return order[np.r_[~clash, True]]
