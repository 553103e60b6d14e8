"""Real softplant processes for tests, on free loopback ports."""

import contextlib
import subprocess
import sys
import time

import httpx
import psutil

from softplant.ports import free_ports

COMMAND = (sys.executable, "-P", "-m", "softplant")


def until(condition, timeout=60, message=""):
    """Wait for a condition to be true, and return its value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, message or f"timed out waiting for {condition}"
        time.sleep(0.03)
    return value


def softplant(*arguments, **options):
    """Run a command to its end."""
    words = [*COMMAND, *map(str, arguments)]
    return subprocess.run(words, capture_output=True, text=True, timeout=240, **options)


class LiveSite:
    """`with LiveSite(tmp_path, "rtp", "--speed", 5) as site:` runs `softplant up` until healthy.

    The watchdog is slow unless the arguments set it, so that a loaded machine does not trip it.
    """

    def __init__(self, folder, *arguments, healthy=True):
        self.folder, self.state_dir, self.log = folder, folder / "state", folder / "up.log"
        self.opcua_port, self.http_port = free_ports(2)
        self.opcua_url = f"opc.tcp://127.0.0.1:{self.opcua_port}"
        self.url = f"http://127.0.0.1:{self.http_port}"
        self.arguments, self.wait = [str(word) for word in arguments], healthy

    def __enter__(self):
        own = ["--opcua-port", self.opcua_port, "--http-port", self.http_port, "--watchdog", 20]
        words = [*COMMAND, "up", *map(str, [*own, "--state-dir", self.state_dir]), *self.arguments]
        with self.log.open("a") as log:
            self.process = subprocess.Popen(words, stdout=log, stderr=log, cwd=self.folder)
        self.http = httpx.Client(base_url=self.url, timeout=60, trust_env=False)
        try:
            if self.wait:
                self.until_healthy()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.http.close()
        self.process.terminate()
        self.process.wait(30)
        print(self.log.read_text())

    def healthy(self):
        assert self.process.poll() is None, self.log.read_text()
        with contextlib.suppress(httpx.TransportError):
            return self.http.get("/healthz").status_code == 200

    def until_healthy(self):
        until(self.healthy, 180, "the site did not become healthy")

    def child(self, *words):
        """The running child whose command starts with these words: `child("controller", "rtp")`."""
        for child in psutil.Process(self.process.pid).children():
            with contextlib.suppress(psutil.Error):
                if child.cmdline()[len(COMMAND) :][: len(words)] == list(words):
                    return child
        return None

    def call(self, method, path, json=None):
        """A request under /api/plants/ that must succeed: `call("PUT", "rtp/clock", {...})`."""
        response = self.http.request(method, f"/api/plants/{path}", json=json)
        assert response.is_success, response.text
        return response.json() if response.content else None

    def value(self, plant, tag):
        return self.call("GET", f"{plant}/tags/{tag}")["value"]

    def write(self, plant, tag, value):
        return self.call("PUT", f"{plant}/tags/{tag}", {"value": value})
