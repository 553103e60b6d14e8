"""The server's end of the link to a controller process: images out, answers in, as MessagePack."""

import asyncio
import secrets
from time import monotonic
from typing import Any

import msgpack

from plants.core.errors import Refused
from plants.core.tags import PYTHON_TYPES
from server.engine.engine import Engine

_FIELDS = {"epoch": str, "serial": int, "scan": int, "values": dict, "took": float}


class Port:
    """Each image has a serial number. The epoch changes when the plant is reset or restored."""

    def __init__(self) -> None:
        self.epoch = ""
        self.serial = 0
        self.latest = b""
        self.published = b""  # for the subscription, which is spared the images of lock-step
        self.was_lock_step = False
        self.due = 0.0  # when the latest image was due, on the monotonic clock
        self.unanswered_since: float | None = None
        self.heard = False  # whether a controller has ever answered
        self.checkpoint = b""  # the controller's last
        self.checkpoint_scan = -1
        self.wants_checkpoint = 0  # how many are waiting for one
        self._waiters: list[asyncio.Future[None]] = []

    def new_epoch(self, checkpoint: bytes) -> None:
        self.epoch = secrets.token_hex(4)
        self.checkpoint, self.checkpoint_scan = checkpoint, -1

    def offer(self, engine: Engine, lock_step: bool, due: float) -> None:
        """Publish the engine's present image."""
        self.serial += 1
        envelope = {
            "epoch": self.epoch,
            "serial": self.serial,
            "lock_step": lock_step,
            "checkpoint": self.wants_checkpoint > 0,
        }
        self.latest = msgpack.packb(engine.image | envelope)
        if not (lock_step and self.was_lock_step):
            self.published = self.latest
        self.was_lock_step, self.due = lock_step, due
        if self.unanswered_since is None:
            self.unanswered_since = monotonic()
        self.notify()

    def read(self, data: bytes, engine: Engine) -> dict[str, Any] | None:
        """Decode and check an answer. One from before a reset is dropped."""
        try:
            answer: dict[str, Any] = msgpack.unpackb(data)
            sound = all(isinstance(answer[key], kind) for key, kind in _FIELDS.items()) and all(
                isinstance(value, PYTHON_TYPES[engine.tags[name].type])
                for name, value in answer["values"].items()
            )
        except (ValueError, TypeError, KeyError, msgpack.UnpackException):
            sound = False
        if not sound:
            raise Refused("type", "this is not an answer of the plant's controller")
        if answer["epoch"] != self.epoch:
            return None
        self.heard = True
        self.unanswered_since = None if answer["serial"] == self.serial else monotonic()
        if isinstance(checkpoint := answer.get("checkpoint"), bytes):
            self.checkpoint, self.checkpoint_scan = checkpoint, answer["scan"]
        return answer

    async def news(self) -> None:
        """Wait for the next image or answer."""
        self._waiters = [waiter for waiter in self._waiters if not waiter.done()]
        self._waiters.append(waiter := asyncio.get_running_loop().create_future())
        await waiter

    def notify(self) -> None:
        while self._waiters:
            if not (waiter := self._waiters.pop()).done():
                waiter.set_result(None)
