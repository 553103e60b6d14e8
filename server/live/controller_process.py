"""A controller in its own process, as an OPC UA client of the plant's server."""

import asyncio
import base64
import contextlib
import faulthandler
import gc
import logging
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from time import monotonic, sleep
from typing import Any

import msgpack
from pydantic import TypeAdapter

from controllers.base import Controller
from plants.core.errors import Refused
from plants.core.loops import Layout
from server.engine.host import Host
from server.opcua.client import Connection, Credentials, reconnecting

log = logging.getLogger(__name__)

Loader = Callable[[str, str], type[Controller] | None]  # by the controller's and the plant's name

CHECKPOINT_EVERY = 1.0  # s
LONGEST_SCAN = 60.0  # s, after which the process gives up, to be started again


class ControllerProcess:
    def __init__(self, plant: str, load: Loader) -> None:
        self.plant, self.load = plant, load
        self.executor = ThreadPoolExecutor(1, "job")
        self.host: Host | None = None
        self.epoch = ""
        self.checkpointed = 0.0
        self.scanning_since: float | None = None

    async def run(self, url: str, credentials: Credentials | None) -> None:
        """Control the plant for ever, through any outage of the server."""
        threading.Thread(target=self._end_if_stuck, daemon=True).start()
        async for connection in reconnecting(url, credentials):
            with contextlib.suppress(ConnectionError):
                await self._control(connection)
            log.info("lost the server; reconnecting")

    async def _control(self, connection: Connection) -> None:
        """Take images by subscription in real time, and by a method call in lock-step."""
        if (await connection.command(self.plant, "describe"))["controller"] == "none":
            raise Refused("state", f"{self.plant} is configured to run without a controller")
        newest: asyncio.Queue[bytes | None] = asyncio.Queue()

        def put(data: bytes | None) -> None:
            if not newest.empty():
                newest.get_nowait()
            newest.put_nowait(data)

        losing = asyncio.ensure_future(connection.lost.wait())
        losing.add_done_callback(lambda _: put(None))
        self.epoch, serial = "", 0
        try:
            await connection.watch_image(self.plant, put)
            while not connection.lost.is_set() and (data := await newest.get()):
                image = msgpack.unpackb(data)
                if image["serial"] <= serial:
                    continue
                if image["lock_step"]:
                    image = msgpack.unpackb(await connection.exchange(self.plant, b""))
                while image["lock_step"]:
                    answer = await self._answer(connection, image)
                    image = msgpack.unpackb(await connection.exchange(self.plant, answer))
                serial = image["serial"]
                if answer := await self._answer(connection, image):
                    await connection.answer(self.plant, answer)
        finally:
            losing.cancel()

    async def _answer(self, connection: Connection, image: dict[str, Any]) -> bytes:
        """Run one scan. An image from before a reset gets no answer."""
        if image["epoch"] != self.epoch:
            self._set_up(await connection.command(self.plant, "controller_setup"), image["scan"])
        if image["epoch"] != self.epoch or not self.host:
            return b""
        self.host.executor = None if image["lock_step"] else self.executor
        self.scanning_since = start = monotonic()
        answer = self.host.answer(image) | {"epoch": self.epoch, "serial": image["serial"]}
        self.scanning_since = None
        if image["checkpoint"] or start - self.checkpointed > CHECKPOINT_EVERY:
            answer["checkpoint"], self.checkpointed = msgpack.packb(self.host.capture()), start
        answer["took"] = monotonic() - start
        packed: bytes = msgpack.packb(answer)
        return packed

    def _set_up(self, setup: dict[str, Any], scan: int) -> None:
        controller = self.load(setup["controller"], setup["plant"])
        assert controller
        layout = TypeAdapter(Layout).validate_python(setup["layout"])
        first, self.host, self.epoch = self.host is None, Host(controller, layout), setup["epoch"]
        if first:
            self.host.controller.warm_up()  # first, as a restored state may have no solution
            gc.freeze()
        if checkpoint := base64.b64decode(setup["checkpoint"]):
            try:
                self.host.restore(msgpack.unpackb(checkpoint), scan)
            except Exception as error:  # the user may have changed the controller's class
                log.warning("starting afresh, since the checkpoint does not fit: %s", error)
                self.host = Host(controller, layout)

    def _end_if_stuck(self) -> None:
        while (since := self.scanning_since) is None or monotonic() - since < LONGEST_SCAN:
            sleep(1.0)
        log.error("a scan has run for %g s, so the controller ends. It was here:", LONGEST_SCAN)
        faulthandler.dump_traceback()
        os._exit(1)
