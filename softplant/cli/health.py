"""`softplant health`"""

import asyncio
from typing import Annotated

from typer import Argument, Exit

from softplant.cli import options as o

PATIENCE = 5.0  # s


def health(
    plant: Annotated[str | None, Argument(help="Also ask whether its controller scans.")] = None,
    opcua_url: o.OpcUaUrl = o.OPCUA_URL,
    state_dir: o.StateDir = o.STATE_DIR,
) -> None:
    """Exit with status 0 if the server answers, as a container's health check."""
    from server.opcua.client import Connection, service_credentials

    async def problem() -> str | None:
        async with Connection(opcua_url, service_credentials(state_dir)) as connection:
            problems = {
                p["name"]: p["problem"] for p in await connection.command("", "list_plants")
            }
        return problems.get(plant, "the server has no such plant") if plant else None

    try:
        found = asyncio.run(asyncio.wait_for(problem(), PATIENCE))
    except (ConnectionError, TimeoutError) as error:
        found = str(error) or f"{opcua_url} does not answer"
    print(f"unhealthy: {found}" if found else "healthy")
    raise Exit(1 if found else 0)
