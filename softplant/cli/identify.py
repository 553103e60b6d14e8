"""`softplant identify`: fit gains, lags and dead times to a recorded test."""

import json
from enum import StrEnum
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from plants.core.errors import Refused

if TYPE_CHECKING:
    from softplant.identify.model import Identified
    from softplant.identify.record import Record

LARGEST = 50_000_000  # bytes

Decimal = StrEnum("Decimal", ["point", "comma"])
DateOrder = StrEnum("DateOrder", ["dmy", "mdy", "ymd"])
TimeUnit = StrEnum("TimeUnit", ["ms", "s", "min", "h", "d"])


def _spelling(help: str) -> object:
    return typer.Option(help=help, rich_help_panel="For a file that is ambiguous")


def identify(
    data: Annotated[Path, typer.Argument(help="A recorded step or pulse test, as CSV")],
    inputs: Annotated[
        list[str] | None,
        typer.Option(help="The columns that were moved, as A,B. Default: those that move in steps"),
    ] = None,
    outputs: Annotated[
        list[str] | None, typer.Option(help="The columns that responded. Default: the others")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON")] = False,
    config: Annotated[
        Path | None, typer.Option(help="The config to write. Default: DATA_plant.toml, here")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(help="The plot to write. Default: DATA_fit.html, here")
    ] = None,
    time: Annotated[str | None, _spelling("The column of times")] = None,
    time_unit: Annotated[TimeUnit | None, _spelling("Of times that are plain numbers")] = None,
    date_order: Annotated[DateOrder | None, _spelling("Of day, month and year")] = None,
    decimal: Annotated[Decimal | None, _spelling("The decimal mark")] = None,
    encoding: Annotated[str | None, _spelling("If not Unicode or Windows-1252")] = None,
) -> None:
    """Fit gains, lags and dead times to recorded data, propose PI tuning, and write a plant."""
    from controllers.identification.response import NotIdentifiable
    from softplant.files.text import read_text
    from softplant.identify.model import identify_record
    from softplant.identify.record import Record, Spelling
    from softplant.identify.table import DataError

    targets = [path.resolve() for path in (data, config, plot) if path]
    if len(set(targets)) < len(targets):
        raise Refused("range", "the data, --config and --plot must be three different files")
    mark = {Decimal.point: ".", Decimal.comma: ",", None: None}[decimal]
    try:
        text = read_text(data, LARGEST, encoding)
        record = Record(text, Spelling(time, time_unit, mark, date_order))
        model = identify_record(record, _names(inputs, record), _names(outputs, record))
    except (DataError, NotIdentifiable) as error:
        raise Refused("range", f"{data}: {error}") from None
    _show(model, as_json, *_write(model, data, config, plot))


def _names(given: list[str] | None, record: "Record") -> list[str]:
    """Split at commas, except within a column's own name."""
    parts = [[text] if record.has(text) else text.split(",") for text in given or []]
    return [name.strip() for names in parts for name in names if name.strip()]


def _write(
    model: "Identified", data: Path, config: Path | None, plot: Path | None
) -> tuple[Path, Path]:
    from softplant.identify.config import config_text
    from softplant.identify.plot import plot_page

    text = config_text(model, data.stem)
    config = config or _unused(f"{data.stem}_plant", text)
    plot = plot or Path(f"{data.stem}_fit.html")
    for path, content in [(config, text), (plot, plot_page(model, f"Fit to {data.name}"))]:
        try:
            path.write_text(content, encoding="utf-8")
        except OSError as error:
            reason = f"cannot write {path}: {error.strerror}. Give --config and --plot"
            raise Refused("range", reason) from None
    return config, plot


def _unused(stem: str, text: str) -> Path:
    """A config that differs from `text` may have been edited since, so it is not replaced."""
    paths = (Path(f"{stem}{number if number > 1 else ''}.toml") for number in count(1))
    same = text.encode().splitlines()
    return next(p for p in paths if not p.is_file() or p.read_bytes().splitlines() == same)


def _show(model: "Identified", as_json: bool, config: Path, plot: Path) -> None:
    from softplant.identify import report

    if as_json:
        typer.echo(json.dumps(report.as_json(model), indent=2))
    else:
        report.print_report(model)
    typer.echo(f"Wrote {plot} and {config}. Run it: softplant up --config {config}", err=as_json)
