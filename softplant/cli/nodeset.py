"""`softplant nodeset`"""

import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from plants.core.errors import Refused
from softplant.cli import options as o


def nodeset(
    plants: o.Plants = None,
    config: o.ConfigFile = None,
    out: Annotated[Path | None, Option(help="Write to this file instead of printing.")] = None,
) -> None:
    """Export the OPC UA address space as NodeSet2 XML. No server needs to be running."""
    from tempfile import TemporaryDirectory

    import server.main  # noqa: F401 (it registers every command)
    from server.live.site import Site
    from server.opcua.nodeset import nodeset_xml
    from server.settings import ServerSettings
    from softplant.files.config import choose_config, load_specs
    from softplant.files.toml import within

    chosen = choose_config(plants, config)
    with within(config), TemporaryDirectory() as state_dir:
        specs = load_specs(chosen, config.parent if config else Path())
        text = nodeset_xml(Site(specs, ServerSettings(Path(state_dir))))
    if out is None:
        sys.stdout.buffer.write(text)
        return
    try:
        out.write_bytes(text)
    except OSError as error:
        raise Refused("state", f"cannot write {out}: {error.strerror}") from None
