"""`softplant up` until healthy, warm, beside the start of a bare asyncua server."""

import socket
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.harness import Row, interleaved, report
from softplant.testing import RunningServer, free_ports

BARE = """
import asyncio, sys, asyncua
async def main():
    server = asyncua.Server()
    await server.init()
    server.set_endpoint(f"opc.tcp://127.0.0.1:{sys.argv[1]}")
    async with server:
        await asyncio.sleep(60)
asyncio.run(main())
"""


def bare() -> float:
    (port,), start = free_ports(1), time.monotonic()
    with subprocess.Popen(
        [sys.executable, "-c", BARE, str(port)], stderr=subprocess.DEVNULL
    ) as peer:
        while peer.poll() is None:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    peer.kill()
                    return time.monotonic() - start
            time.sleep(0.05)
    raise RuntimeError("the bare server did not start")


def up(folder: Path, *plants: str) -> float:
    folder.mkdir(exist_ok=True)
    start = time.monotonic()
    with RunningServer(folder, *plants):
        return time.monotonic() - start


def rows() -> list[Row]:
    with TemporaryDirectory() as folder:
        runs = {"the demo": partial(up, Path(folder, "demo"))}
        runs["rtp alone"] = partial(up, Path(folder, "rtp"), "rtp")
        interleaved(runs, rounds=1)  # to warm the caches
        took = interleaved({**runs, "bare": bare})
    return [
        Row(
            f"`up` until healthy, {name}",
            "s",
            took[name],
            "bare asyncua",
            took["bare"],
            must=4,
            aim=2,
        )
        for name in runs
    ]


if __name__ == "__main__":
    report(rows())
