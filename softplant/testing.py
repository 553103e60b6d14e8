"""The pytest fixture `softplant_server`, for people who test their own OPC UA clients.

pytest loads this module wherever softplant is installed, so it imports nothing else of ours.
"""

import http.client
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Self

import pytest

COMMAND = (sys.executable, "-P", "-m", "softplant")
PATIENCE = 180.0  # s to become healthy, which the first time includes compiling


def free_ports(count: int) -> list[int]:
    """Return different ports that are free on loopback just now."""
    with ExitStack() as stack:
        held = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [listener.getsockname()[1] for listener in held]


class RunningServer:
    """`softplant up` with these arguments, on free ports and with its state under `folder`."""

    def __init__(self, folder: Path, *arguments: object, cwd: Path | None = None) -> None:
        self.opcua_port, self.http_port = free_ports(2)
        self.opcua_url = f"opc.tcp://127.0.0.1:{self.opcua_port}"
        self.http_url = f"http://127.0.0.1:{self.http_port}"
        self.state_dir, self.log = folder / "state", folder / "up.log"
        self.arguments, self.cwd = arguments, cwd

    def __enter__(self) -> Self:
        ports = ("--opcua-port", self.opcua_port, "--http-port", self.http_port)
        words = map(str, (*COMMAND, "up", *ports, "--state-dir", self.state_dir, *self.arguments))
        with self.log.open("a") as log:
            self.process = subprocess.Popen(list(words), stdout=log, stderr=log, cwd=self.cwd)
        try:
            self.until_healthy()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.process.terminate()
        self.process.wait()

    def healthy(self) -> bool:
        try:
            with closing(http.client.HTTPConnection("127.0.0.1", self.http_port, 10)) as api:
                api.request("GET", "/healthz")
                return api.getresponse().status == 200
        except (OSError, http.client.HTTPException):
            return False

    def until_healthy(self) -> None:
        deadline = time.monotonic() + PATIENCE
        while not self.healthy():
            if self.process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"softplant did not become healthy:\n{self.log.read_text()}")
            time.sleep(0.05)


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "softplant(*arguments): what softplant_server runs")


@pytest.fixture
def softplant_server(
    request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory
) -> Iterator[RunningServer]:
    """A fresh, healthy `softplant up rtp`, at `.opcua_url` and `.http_url`.

    `@pytest.mark.softplant("ammonia", "--speed", 20)` gives it other arguments.
    """
    marker = request.node.get_closest_marker("softplant")
    arguments = marker.args if marker else ("rtp",)
    with RunningServer(tmp_path_factory.mktemp("softplant"), *arguments) as server:
        yield server
