"""The clients of the soak. Each goes on trying through every outage, and counts its successes."""

import asyncio
import contextlib
import json
import math
from typing import Any

import httpx
import websockets
from asyncua import Client as OpcUa
from asyncua import ua

from softplant.testing import RunningServer

OUTAGES = OSError, httpx.HTTPError, websockets.WebSocketException, ua.UaError
PAUSE = 0.2  # s between a client's requests


class Client:
    """`plant` is the plant's description."""

    def __init__(self, site: RunningServer, http: httpx.AsyncClient, plant: dict[str, Any]) -> None:
        self.site, self.http, self.plant, self.name = site, http, plant, plant["name"]
        self.outputs = {name: t for name, t in plant["tags"].items() if t["role"] == "actuator"}
        self.successes = 0
        self.out_of_range: list[str] = []

    async def run(self) -> None:
        while True:
            with contextlib.suppress(*OUTAGES):
                await self.work()
            await asyncio.sleep(PAUSE)

    async def work(self) -> None:
        raise NotImplementedError

    async def get(self, path: str, **query: Any) -> Any:
        response = await self.http.get(f"/api/plants/{self.name}/{path}", params=query)
        return response.raise_for_status().json()

    def check(self, tag: str, value: float | None) -> None:
        if value is None or not self.outputs[tag]["low"] <= value <= self.outputs[tag]["high"]:
            self.out_of_range.append(f"{self.name}.{tag} = {value}")


class Operator(Client):
    """Writes a setting over REST, a billionth higher each time, and reads it back."""

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self.tag, self.value, self.nudge = "", math.nan, 0.0
        self.acknowledged: list[float] = []
        self.possible: set[float] = set()  # the last that was acknowledged, and any sent since
        self.lost: set[float] = set()

    async def work(self) -> None:
        if not self.tag:
            self._choose(await self.get("tags"))
        found = (await self.get(f"tags/{self.tag}"))["value"]
        if self.acknowledged and found not in self.possible:
            self.lost.add(self.acknowledged[-1])
        self.value += self.nudge
        self.possible.add(self.value)
        path = f"/api/plants/{self.name}/tags/{self.tag}"
        (await self.http.put(path, json={"value": self.value})).raise_for_status()
        self.acknowledged.append(self.value)
        self.possible, self.successes = {self.value}, self.successes + 1

    async def audit(self) -> None:
        """Every acknowledged write must be in the journal, and every stored output in range."""
        journalled, before = set(), {}
        while page := await self.get("journal", kind="command", limit=1000, **before):
            journalled |= {entry["details"].get("value") for entry in page}
            before = {"before": page[-1]["id"]}
        self.lost |= set(self.acknowledged) - journalled
        history = await self.get("history", tags=",".join(self.outputs), points=100)
        for tag, values in history["values"].items():
            for value in values:
                self.check(tag, value)

    def _choose(self, tags: dict[str, Any]) -> None:
        """The last setting with room above it: a controller's, if it has any."""
        *_, self.tag = (
            name
            for name, tag in self.plant["tags"].items()
            if tag["type"] == "float"
            and tag["write"]
            and name not in self.outputs
            and 0 < tags[name]["value"] < tag["high"]  # zero may mean "off"
        )
        self.value = tags[self.tag]["value"]
        self.nudge = 1e-9 * self.value


class Browser(Client):
    """Listens to the WebSocket. A success is a frame in which time has moved."""

    time = 0.0

    async def work(self) -> None:
        url = f"ws://127.0.0.1:{self.site.http_port}/api/stream?plants={self.name}"
        async with websockets.connect(url, proxy=None) as socket:
            async for message in socket:
                if frame := json.loads(message)["plants"].get(self.name):
                    values = frame["values"]
                    for tag in self.outputs:
                        self.check(tag, values[tag])
                    self.successes += values["time"] != self.time
                    self.time = values["time"]


class Scada(Client):
    """Subscribes to the outputs and the time with the stock asyncua client."""

    async def work(self) -> None:
        client = OpcUa(self.site.opcua_url, timeout=30)
        try:
            await client.connect()
            space = await client.get_namespace_index("urn:softplant")
            ids = [f"ns={space};s={self.name}.{tag}" for tag in ("time", *self.outputs)]
            subscription = await client.create_subscription(100, self)
            await subscription.subscribe_data_change([client.get_node(id) for id in ids])
            while True:
                await client.nodes.server_state.read_value()
                await asyncio.sleep(PAUSE)
        finally:
            with contextlib.suppress(*OUTAGES):
                await client.disconnect()

    def datachange_notification(self, node: Any, value: Any, _: object) -> None:
        self.successes += 1
        if (tag := node.nodeid.Identifier.partition(".")[2]) in self.outputs:
            self.check(tag, value)
