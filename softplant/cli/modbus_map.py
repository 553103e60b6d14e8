"""`softplant modbus-map`"""

import csv
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

from typer import Option

from softplant.cli import options as o

if TYPE_CHECKING:
    from server.live.site import Site

COLUMNS = ("plant", "unit_id", "address", "type", "access", "tag", "unit", "description")
LEGEND = """Addresses count from 0. Functions 3 and 4 read; 16, 23 and, for a uint16, 6 write.
float32 and int32 take two registers, the high word first (ABCD). A Bad float32 is NaN.
"""


def modbus_map(
    plants: o.Plants = None,
    config: o.ConfigFile = None,
    as_csv: Annotated[bool, Option("--csv", help="Print CSV, for a SCADA package.")] = False,
) -> None:
    """Print the Modbus registers of the plants that `up` runs with the same arguments."""
    from softplant.processes.sites import idle_site

    rows = [COLUMNS, *_rows(idle_site(plants, config))]
    if as_csv:
        csv.writer(sys.stdout, lineterminator="\n").writerows(rows)
        return
    print(LEGEND)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def _rows(site: "Site") -> Iterator[tuple[str, ...]]:
    from server.modbus.registers import register_map, units

    for unit, runner in units(site).items():
        for address, register in register_map(runner).items():
            tag, access = register.tag, "rw" if register.writable else "r"
            text = f"{tag.description} ({register.coding})" if register.coding else tag.description
            yield (
                runner.name,
                str(unit),
                str(address),
                register.type,
                access,
                tag.name,
                tag.unit,
                text,
            )
