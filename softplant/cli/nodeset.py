"""`softplant nodeset`"""

import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from softplant.cli import options as o


def nodeset(
    plants: o.Plants = None,
    config: o.ConfigFile = None,
    out: Annotated[Path | None, Option(help="Write to this file instead of printing.")] = None,
) -> None:
    """Export the OPC UA address space as NodeSet2 XML. No server needs to be running."""
    import server.main  # noqa: F401  (registers every command)
    from server.opcua.nodeset import nodeset_xml
    from softplant.files.output import replacing, require_writable
    from softplant.processes.sites import idle_site

    require_writable(out, config)
    text = nodeset_xml(idle_site(plants, config))
    if out is None:
        sys.stdout.buffer.write(text)
        return
    with replacing(out, binary=True) as file:
        file.write(text)
