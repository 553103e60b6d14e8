"""The WebSocket that carries live data.

The plants are read only while somebody listens, and each frame is encoded once for all. No
message is queued: a browser gets the newest whenever it can take one.
"""

import asyncio
import contextlib
import json
from time import monotonic

from fastapi import WebSocket, WebSocketDisconnect

from hmi_api import settings
from hmi_api.servers import Server, Servers
from plants.core.errors import Refused

PERIOD = 0.2  # s between messages
STALE = 2.0  # s after which a plant whose frame has not come counts as unreachable
TRY_AGAIN_LATER = 1013


class Stream:
    def __init__(self, servers: Servers) -> None:
        self._servers = servers
        self._wanted: dict[WebSocket, list[str] | None] = {}  # None is every plant
        self._frames: dict[str, str] = {}  # each as a member of a JSON object
        self._reading: dict[str, tuple[asyncio.Task[None], float]] = {}  # and since when
        self._round = asyncio.Event()
        self._poller: asyncio.Task[None] | None = None

    @property
    def listeners(self) -> int:
        return len(self._wanted)

    async def serve(self, socket: WebSocket, plants: str = "") -> None:
        await socket.accept()
        if self.listeners >= settings.MAX_STREAMS:
            return await socket.close(TRY_AGAIN_LATER, f"at most {settings.MAX_STREAMS} streams")
        self._wanted[socket] = list(dict.fromkeys(plants.split(","))) if plants else None
        if self._poller is None or self._poller.done():
            self._poller = asyncio.create_task(self._poll())
        tasks = [asyncio.create_task(job) for job in (self._feed(socket), _until_closed(socket))]
        try:
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            del self._wanted[socket]
            for task in tasks:
                task.cancel()

    async def _feed(self, socket: WebSocket) -> None:
        with contextlib.suppress(TimeoutError, WebSocketDisconnect, RuntimeError):
            while True:
                await self._round.wait()
                async with asyncio.timeout(settings.STALL_SECONDS):
                    await socket.send_text(self._message(self._wanted[socket]))

    async def _poll(self) -> None:
        while self._wanted:
            began, wishes = monotonic(), self._wanted.values()
            for plant, server in self._servers.homes().items():
                if not any(wanted is None or plant in wanted for wanted in wishes):
                    self._frames.pop(plant, None)
                elif plant not in self._reading:
                    self._reading[plant] = asyncio.create_task(self._read(server, plant)), began
            if self._reading:  # a server that is slow to answer does not hold up the others
                await asyncio.wait([task for task, _ in self._reading.values()], timeout=PERIOD)
            self._round.set()
            self._round.clear()
            await asyncio.sleep(began + PERIOD - monotonic())
        self._frames.clear()

    async def _read(self, server: Server, plant: str) -> None:
        try:
            frame = {**await server.command(plant, "read_frame"), "link": server.link}
            self._frames[plant] = f"{json.dumps(plant)}:{json.dumps(frame, separators=(',', ':'))}"
        except (ConnectionError, Refused):
            self._frames.pop(plant, None)
        finally:
            del self._reading[plant]

    def _message(self, wanted: list[str] | None) -> str:
        now, frames, lost = monotonic(), [], {}
        for plant, server in self._servers.homes().items():
            if wanted is None or plant in wanted:
                _, since = self._reading.get(plant, (None, now))
                if not server.connected or now - since > STALE:
                    lost[plant] = server.unreachable
                elif plant in self._frames:
                    frames.append(self._frames[plant])
        down = [server.unreachable for server in self._servers if not server.connected]
        rest = json.dumps(
            {"unreachable": lost, "problem": next(iter([*down, *lost.values()]), None)}
        )
        return f'{{"plants":{{{",".join(frames)}}},{rest[1:]}'


async def _until_closed(socket: WebSocket) -> None:
    while (await socket.receive())["type"] != "websocket.disconnect":
        pass  # the stream is one-way
