"""A controller that closes each of a plant's loops with the PID block."""

from collections.abc import Mapping, Sequence
from typing import Any

from controllers.base import Controller, Image
from controllers.pid import Gains, Pid
from plants.core.errors import Refused
from plants.core.loops import Layout, Loop
from plants.core.tags import Tag, tuning

LARGEST = 1e9


def pid_tags(layout: Layout, loop: Loop) -> list[Tag]:
    """The tuning tags of one loop, starting from the values that the loop declares."""
    if len(loop.measurements) != len(loop.actuators):
        raise Refused("range", f"PID needs one measurement for each actuator of {loop.name}")
    out, pv = layout.tags[loop.actuators[0]].unit, layout.tags[loop.measurements[0]].unit
    gain = f"{out or 1}/{pv.replace('degC', 'K')}" if pv else out
    return [
        tuning(f"{loop.name}.kp", "Proportional gain", float(loop.kp), gain, -LARGEST, LARGEST),
        tuning(f"{loop.name}.ti", "Integral time; 0 is none", float(loop.ti), "s", 0, LARGEST),
        tuning(f"{loop.name}.td", "Derivative time", float(loop.td), "s", 0, LARGEST),
        tuning(
            f"{loop.name}.rate_limit", "Fastest move; 0 is any", 0.0, f"{out or 1}/s", 0, LARGEST
        ),
    ]


class PidLoop:
    """The PID blocks of one loop: each measurement is paired with the actuator in its place."""

    def __init__(self, layout: Layout, loop: Loop) -> None:
        self.loop = loop
        self.blocks = [Pid(layout.tags[out].low, layout.tags[out].high) for out in loop.actuators]

    def scan(
        self, image: Image, sp: float | None = None, pv: float | None = None, track: bool = False
    ) -> dict[str, float]:
        """Return the loop's outputs. `sp` and `pv` stand in for the image's, if given."""
        name, values = self.loop.name, image.values
        gains = Gains(*(values[f"{name}.{field}"] for field in Gains._fields))
        track = track or name not in image.engaged or name in image.entering
        sp = image.setpoint(name) if sp is None else sp
        pairs = zip(self.blocks, self.loop.measurements, self.loop.actuators, strict=True)
        return {
            out: block.update(
                sp, values[tag] if pv is None else pv, gains, image.dt, values[out], track
            )
            for block, tag, out in pairs
        }


class PidLoops(Controller):
    """A PID block on every loop."""

    @classmethod
    def declare(cls, layout: Layout) -> Sequence[Tag]:
        return [
            *(tag for loop in layout.loops.values() for tag in pid_tags(layout, loop)),
            *cls.tags,
        ]

    def start(self) -> None:
        self.loops = {name: PidLoop(self.layout, loop) for name, loop in self.layout.loops.items()}

    def scan(self, image: Image) -> Mapping[str, Any]:
        outputs: dict[str, float] = {}
        for loop in self.loops.values():
            outputs |= loop.scan(image)
        return outputs
