"""Runs one controller against the engine's images, in the engine's process or in its own."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np

from controllers.base import Controller, Image
from plants.core import state
from plants.core.errors import unknown
from plants.core.loops import Layout
from plants.core.tags import PYTHON_TYPES, Role


class Host:
    """Tells the controller which loops it is taking over, and turns its outputs into an answer."""

    transient = ("executor", "buttons", "plain")

    def __init__(self, controller: type[Controller], layout: Layout) -> None:
        self.controller = controller(layout)
        self.period = layout.scan
        self.executor: Executor | None = None
        own = controller.declare(layout)
        self.buttons = {tag.name: tag.start for tag in own if tag.momentary}
        setpoints = {f"{name}.{sp}" for name, lp in layout.loops.items() for sp in lp.setpoints}
        driven = [t for t in layout.tags.values() if t.role is Role.ACTUATOR or t.name in setpoints]
        self.plain = {
            tag.name: PYTHON_TYPES[tag.type] if tag.scalar else _plain_data
            for tag in [*driven, *own]
        }

        self.engaged: list[str] = []
        self.seen: dict[str, int] = {}  # how often each button had been pressed
        self.last: dict[str, Any] = {"scan": -1}  # the last answer

    def answer(self, image: Mapping[str, Any]) -> dict[str, Any]:
        """Run one scan. The same image again gets the same answer."""
        scan, engaged, values = image["scan"], image["engaged"], image["values"]
        if scan == self.last["scan"]:
            return self.last
        if self.buttons:
            values = values | self.buttons | self._pressed(image["pressed"])
        entering = [name for name in engaged if name not in self.engaged] if scan else []
        elapsed = self.period * (scan - self.last["scan"] if self.last["scan"] >= 0 else 1)
        view = Image(
            values, scan, image["time"], self.period, elapsed, engaged, entering, image["uncertain"]
        )
        view.executor = self.executor
        outputs = self.controller.scan(view)
        for name in sorted(outputs.keys() - self.plain.keys()):
            raise unknown("output of the controller:", name, self.plain)
        self.engaged = engaged
        self.last = {"scan": scan, "values": {n: self.plain[n](v) for n, v in outputs.items()}}
        return self.last

    def capture(self) -> Any:
        return state.capture(self)

    def restore(self, checkpoint: Any, scan: int) -> None:
        """Resume at `scan`. If scans have passed since then, take every loop over anew."""
        state.restore(self, checkpoint)
        if scan - self.last["scan"] not in (0, 1):
            self.engaged = []

    def _pressed(self, pressed: Mapping[str, list[Any]]) -> dict[str, Any]:
        new = {
            name: value
            for name, (count, value) in pressed.items()
            if count > self.seen.get(name, 0)
        }
        self.seen = {name: count for name, (count, _) in pressed.items()}
        return new


def _plain_data(value: Any) -> Any:
    """A copy with no NumPy types in it."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain_data(item) for key, item in value.items()}
    return [_plain_data(item) for item in value] if isinstance(value, list | tuple) else value
