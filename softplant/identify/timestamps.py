"""Turn a column of timestamps, clock times or plain numbers into seconds."""

import re
from dataclasses import dataclass
from datetime import date, datetime

import numpy as np
from dateutil import parser

from controllers.identification.response import Array
from softplant.identify.cells import Numbers, unit_in_cells
from softplant.identify.table import Column, DataError

DAY = 86400.0
DATE_ORDERS = ("dmy", "mdy", "ymd")
_UNITS = {
    r"ms|msecs?|millis\w*": 1e-3,
    r"s|secs?|sek|seconds?|sekunden": 1.0,
    r"mins?|minutes?|minuten": 60.0,
    r"h|hrs?|hours?|std|stunden": 3600.0,
    r"d|days?": DAY,
}
_ZONES = {"CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "GMT": 0, "UTC": 0, "Z": 0, "BST": 1}
_ZONES |= {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_CLOCK = re.compile(
    r"""(?<!\d)(?P<h>\d+):(?P<m>\d\d)(?::(?P<s>\d\d))?(?:[.,:](?P<fraction>\d+))?
    \s*(?:(?P<half>[AaPp])\.?\s?[Mm]\.?)?\s*(?P<zone>[A-Z]{1,4}\b)?
    \s*(?:(?P<sign>[-+])(?P<zone_h>\d\d?):?(?P<zone_m>\d\d)?\b)?""",
    re.VERBOSE,
)
_NUMERIC_DATE = re.compile(r"(\d{1,4})[-./] ?(\d{1,2})[-./] ?(\d{1,4})\.?")
_COMPACT = re.compile(r"^((?:19|20)\d\d)([01]\d)([0-3]\d)[T_ ]?([0-2]\d)([0-5]\d)([0-5]\d)(?!\d)")
_DOTTED_CLOCK = re.compile(r"(?<=\d[ T_])(\d\d?)[-.](\d\d)[-.](\d\d)(?![\d:])")


def has_dates(column: Column) -> bool:
    return _mostly(column, _NUMERIC_DATE) or _mostly(column, re.compile(r"\d[- ][A-Za-z]{3}\w*\W"))


def has_clock(column: Column) -> bool:
    return _mostly(column, _CLOCK) or _mostly(column, _COMPACT) or _mostly(column, _DOTTED_CLOCK)


def _mostly(column: Column, pattern: re.Pattern[str]) -> bool:
    cells = [cell for cell in column.cells[:200] if cell]
    return sum(bool(pattern.search(cell)) for cell in cells) > len(cells) / 2


@dataclass
class Times:
    """Reads times under the user's options, and adds to `notes` what it had to conclude."""

    numbers: Numbers
    unit: str | None
    date_order: str | None
    notes: list[str]

    def read(self, column: Column) -> Array:
        """Seconds from any origin, with NaN for a cell that holds no time."""
        if has_clock(column) or has_dates(column):
            return self._stamps(column)
        values = self.numbers.read(column)
        return values * self._scale(column, values[np.isfinite(values)])

    def _scale(self, column: Column, values: Array) -> float:
        """Seconds in one unit of a column of plain numbers."""
        stated = self.unit or unit_in_cells(column) or column.unit
        for word in [stated, *re.split(r"[\W_]+", column.name)]:
            for pattern, seconds in _UNITS.items():
                if re.fullmatch(pattern, word.lower().rstrip(".")):
                    return seconds
        if stated.strip("-") and not re.search(r"(?i)utc|unix|epoch", stated):
            raise DataError(
                f"column {column.title!r}: {stated!r} is no unit of time. "
                "Give --time-unit ms, s, min, h or d"
            )
        if len(values) < 2:
            return 1.0
        if values.min() > 1e11:  # since 1970, in ms, us or ns
            return float(1000.0 ** -np.floor(np.log10(values.min() / 1e8) / 3))
        step = float(np.median(np.diff(np.unique(values)))) if np.ptp(values) else 1.0
        if 20_000 < values.min() < 80_000 and step < 0.05 and round(step * 1000, 4) % 1:
            self.notes.append(f"Read {column.title!r} as a spreadsheet's serial days.")
            return DAY
        return 1.0

    def _stamps(self, column: Column) -> Array:
        texts = [_COMPACT.sub(r"\1-\2-\3 \4:\5:\6", cell) for cell in column.cells]
        texts = [_DOTTED_CLOCK.sub(r"\1:\2:\3", text) for text in texts]
        clocks = [_CLOCK.search(text) for text in texts]
        dates = [_CLOCK.sub(" ", text, count=1).strip(" T,_'-") for text in texts]
        if not any(day for day, clock in zip(dates, clocks, strict=True) if clock):
            return self._clock_only(column, clocks) if any(clocks) else self._days(column, dates, 0)
        # A spreadsheet leaves the clock out at midnight.
        seconds = np.array([_seconds(clock) if clock else 0.0 for clock in clocks])
        return self._days(column, dates, seconds)

    def _clock_only(self, column: Column, clocks: list[re.Match[str] | None]) -> Array:
        seconds = np.array([_seconds(clock) if clock else np.nan for clock in clocks])
        found, period = [clock for clock in clocks if clock], DAY
        if not any(clock["s"] or clock["half"] for clock in found):
            if self.unit == "s" or any(clock["fraction"] for clock in found):
                seconds = np.array([_minutes(clock) if clock else np.nan for clock in clocks])
                period = 3600.0
            elif self.unit != "min":
                raise DataError(
                    f"column {column.title!r}: {found[-1][0]!r} may be hours and minutes "
                    "(give --time-unit min) or minutes and seconds (give --time-unit s)"
                )
        known = np.isfinite(seconds)
        if seconds[known].max() < period:
            seconds[known] = np.unwrap(seconds[known], period=period)
        return seconds

    def _days(self, column: Column, dates: list[str], seconds: Array | float) -> Array:
        """Add the dates to the clock times, in the one order of day and month that makes sense."""
        readings: dict[str, Array] = {}
        for order in [self.date_order] if self.date_order else DATE_ORDERS:
            days = {text: _day(text, order) for text in set(dates)}
            readings[order] = np.array([days[text] for text in dates]) * DAY
        most = max(int(np.isfinite(days).sum()) for days in readings.values())
        if not most:
            if len(set(filter(None, dates))) == 1:  # a date that never changes does not matter
                return np.zeros(len(dates)) + seconds
            raise DataError(
                f"line {column.lines[0]}: cannot read the date in {column.cells[0]!r}. "
                "Write it as 2024-01-31 14:30:00"
            )
        times = {
            order: days - np.nanmin(days) + seconds
            for order, days in readings.items()
            if np.isfinite(days).sum() == most
        }
        return self._likeliest(column, times)

    def _likeliest(self, column: Column, times: dict[str, Array]) -> Array:
        order, *others = sorted(times, key=lambda order: float(np.nanmax(times[order])))
        rivals = [o for o in others if not np.array_equal(times[o], times[order], equal_nan=True)]
        if rivals:
            steps = np.diff(np.unique(times[order][np.isfinite(times[order])]))
            differs = int(np.nanargmax(np.abs(times[rivals[0]] - times[order])))
            if steps.max() > max(DAY / 2, 2 * np.median(steps)):
                raise DataError(
                    f"line {column.lines[differs]}: the date in {column.cells[differs]!r} can be "
                    f"read in two ways. Give --date-order {order} or --date-order {rivals[0]}"
                )
            self.notes.append(f"Read dates as {order}: any other order tears the record apart.")
        return times[order]


def _seconds(clock: re.Match[str]) -> float:
    """Seconds since midnight, in UTC if a zone is given."""
    hours = float(clock["h"])
    if clock["half"]:
        hours = hours % 12 + (12 if clock["half"] in "Pp" else 0)
    if clock["sign"]:
        offset = int(clock["zone_h"]) + int(clock["zone_m"] or 0) / 60
        hours -= offset if clock["sign"] == "+" else -offset
    else:
        hours -= _ZONES.get(clock["zone"], 0)
    return (
        3600 * hours + 60 * int(clock["m"]) + float(f"{clock['s'] or 0}.{clock['fraction'] or 0}")
    )


def _minutes(clock: re.Match[str]) -> float:
    """Seconds, when the two fields are minutes and seconds."""
    return 60 * int(clock["h"]) + float(f"{clock['m']}.{clock['fraction'] or 0}")


def _day(text: str, order: str) -> float:
    """The number of a date's day, or NaN if it is no date in this order."""
    if elapsed := re.fullmatch(r"(\d+) ?d(ays?)?", text):
        return float(elapsed[1])
    try:
        if numeric := _NUMERIC_DATE.search(text):
            fields = dict(
                zip("ymd" if len(numeric[1]) == 4 else order, numeric.groups(), strict=True)
            )
            if len(fields["d"]) > 2 or (
                order == "mdy" and "." in numeric[0] and len(numeric[1]) < 4
            ):
                return np.nan
            year = int(fields["y"])
            return date(year + 2000 * (year < 100), int(fields["m"]), int(fields["d"])).toordinal()
        if re.search(r"\d", text):
            return parser.parse(text, default=datetime(2000, 1, 1), ignoretz=True).toordinal()
    except (ValueError, OverflowError):
        pass
    return np.nan
