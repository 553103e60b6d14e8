"""Interlocks, which latch until they are reset."""

from plants.core.errors import Refused
from plants.core.loops import Interlock
from plants.core.rig import Rig


class Interlocks:
    def __init__(self) -> None:
        self.latched: dict[str, str] = {}  # the cause, by name
        self.forced: dict[str, float] = {}  # the actuators that they hold

    def check(self, rig: Rig) -> list[Interlock]:
        """Latch and return the interlocks whose limit has just been passed."""
        tripped = []
        for interlock in rig.plant.interlocks:
            if interlock.name not in self.latched and (cause := _cause(interlock, rig)):
                self.latched[interlock.name] = cause
                self.forced.update(interlock.action)
                tripped.append(interlock)
        return tripped

    def reset(self, rig: Rig) -> None:
        """Release them all, or none while a cause remains."""
        for interlock in rig.plant.interlocks:
            if interlock.name in self.latched and (cause := _cause(interlock, rig)):
                raise Refused("state", f"{interlock.name} cannot be reset while {cause}")
        self.latched, self.forced = {}, {}


def _cause(interlock: Interlock, rig: Rig) -> str | None:
    for name in interlock.measurements:
        for value in (rig.readings[name], rig.truth[name]):
            if value is not None and (value > interlock.above or value < interlock.below):
                return f"{name} is at {value:.5g} {rig.tags[name].unit}".rstrip()
    return None
