"""Find the table in a text export: its separator, its header, its units and its rows."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass

SAMPLE_ROWS = 400  # the layout is judged from this many rows

TIME_NAME = re.compile(
    r"(?i)(?<![a-z])(date_?time|time_?stamp|time|date|elapsed|zeit(stempel)?|uhrzeit|datum|temps"
    r"|heure|tiempo|fecha|hora|tijd|seconds|secs?|minutes|hours)(?![a-z])|^(?-i:t)(_\w+)?$|^ts$"
)
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_VALUE = re.compile(rf"""[-+\u2212(='"\s]*[.,]?\d|.*\d:\d\d|{_MONTH}\.? \d""")
_PLAIN_NUMBER = re.compile(r"[-+]?\d+([.,]\d+)?([eE][-+]?\d+)?")
_NAME_AND_UNIT = re.compile(r"(.*\S)\s*[(\[]([^()\[\]]*)[)\]]")


class DataError(ValueError):
    """A file cannot be read without guessing. The message names the place and the remedy."""


@dataclass(frozen=True)
class Column:
    """One column as text. `title` is the header's cell, `name` the same without a unit."""

    title: str
    name: str
    unit: str
    cells: list[str]
    lines: list[int]  # of each cell in the file, from 1


@dataclass(frozen=True)
class Table:
    columns: list[Column]
    separator: str


Row = tuple[int, list[str]]  # the line number and the cells


def parse_table(text: str) -> Table:
    """Split `text` into columns, skipping titles, comments, empty rows and repeated headers."""
    separator = _separator(text)
    rows = _rows(text, separator)
    first = _first_data_row(rows)
    body = [row for row in rows[first:] if not row[1][0].startswith("#")]
    width = Counter(_filled_width(cells) for _, cells in body).most_common(1)[0][0]
    titles, units = _header([cells for _, cells in rows[:first]], width)
    body = _checked([row for row in body if row[1] not in (titles, units)], titles)
    lines = [line for line, _ in body]
    columns = []
    for i, title in enumerate(titles):
        cells = [_cell(row, i) for _, row in body]
        if any(cells):
            title = title or f"column{i + 1}"
            columns.append(Column(title, *_name_and_unit(title, _cell(units, i)), cells, lines))
    return Table(columns, separator)


def _cell(cells: list[str], i: int) -> str:
    return cells[i] if i < len(cells) else ""


def _filled_width(cells: list[str]) -> int:
    return max((i + 1 for i, cell in enumerate(cells) if cell), default=0)


def _separator(text: str) -> str:
    """The separator that Excel's `sep=` line declares, or else the one that most lines hold."""
    if declared := re.match(r'"?sep=(.)"?\s', text):
        return declared[1]
    lines = [line for line in text[:200_000].splitlines()[:SAMPLE_ROWS] if re.search(r"\d", line)]
    for separator in ";|\t":
        if sum(separator in line.strip() for line in lines) > len(lines) / 2:
            return separator
    words = [line.split() for line in lines]
    spaced = sum(len(row) > 1 and all(map(_PLAIN_NUMBER.fullmatch, row)) for row in words)
    commas = sum("," in line for line in lines)
    return "," if commas > len(lines) / 2 >= spaced else " "


def _rows(text: str, separator: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise DataError(f"line {reader.line_num}: {error}. Is a quotation mark open?") from None
    return [(line, cells) for line, cells in rows if any(cells)]


def _first_data_row(rows: list[Row]) -> int:
    """Data start where the leftmost column of numbers or times does."""
    sample = [cells for _, cells in rows[:SAMPLE_ROWS]]
    lower = sample[len(sample) // 2 :]
    for i in range(max(map(len, lower), default=0)):
        if sum(bool(_VALUE.match(_cell(cells, i))) for cells in lower) > 0.7 * len(lower):
            is_data = [bool(_VALUE.match(_cell(cells, i))) for cells in sample]
            for k, cells in enumerate(sample):
                if is_data[k] and sum(is_data[k : k + 5]) >= 4 and sum(map(bool, cells)) > 1:
                    following = _cell(sample[k + 1], i)
                    if is_data[k + 1] or not TIME_NAME.search(following):
                        return k
    raise DataError(
        "found no table of numbers. It needs a column of times, one for each input and output, "
        "and commas, semicolons, tabs or spaces between them"
    )


def _header(above: list[list[str]], width: int) -> tuple[list[str], list[str]]:
    """The names and the units among the rows above the data."""
    above = [[cells[0].lstrip("# "), *cells[1:]] if cells[0] != "#" else cells for cells in above]
    above = [cells[1:] if cells[0] == "#" and len(cells) > width else cells for cells in above]
    filled = [sum(map(bool, cells)) for cells in above]
    candidates = [k for k, n in enumerate(filled) if n >= max(2, min(max(filled), width) - 1)]
    if not candidates:
        return [""] * width, []
    timed = [k for k in candidates if any(map(_heads_times, above[k]))]
    k = timed[-1] if timed else candidates[-2:][0]
    below = above[k + 1] if k + 1 < len(above) else []
    numbers = [cell for cell in below if _PLAIN_NUMBER.fullmatch(cell) and cell != "1"]
    return above[k], [] if numbers else below  # a first row of data that lacks its time


def _heads_times(cell: str) -> bool:
    """Whether a cell reads as the name, rather than the unit, of a column of times."""
    is_unit = re.fullmatch(r"(?i)[(\[]?(seconds|secs?|minutes|hours|ts)[)\]]?", cell)
    return bool(TIME_NAME.search(cell)) and not is_unit


def _checked(body: list[Row], titles: list[str]) -> list[Row]:
    """Refuse rows wider than the header, and drop a last row that was cut short."""
    for line, cells in body:
        if len(cells) > len(titles) and _filled_width(cells) > len(titles):
            raise DataError(
                f"line {line} has {_filled_width(cells)} cells, but the header has {len(titles)}. "
                "Give every column a name; with decimal commas, separate cells by semicolons"
            )
    return body[:-1] if len(body) > 1 and len(body[-1][1]) < len(body[-2][1]) else body


def _name_and_unit(title: str, unit: str) -> tuple[str, str]:
    title = " ".join(title.split())
    if match := _NAME_AND_UNIT.fullmatch(title):
        return match[1], match[2].strip()
    return title, unit.strip("[]() ") if len(unit) <= 20 else ""
