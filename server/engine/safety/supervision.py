"""Acts on what has gone wrong: interlocks, the watchdog and Bad sensors, each with its alarm."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from plants.core.loops import AUTOMATIC
from plants.core.rig import Rig
from plants.core.tags import Quality
from server.engine.safety.alarms import Alarm

if TYPE_CHECKING:
    from server.engine.engine import Engine

GOOD_STEPS_TO_CLEAR = 10  # keeps an intermittent sensor's alarm from chattering


def standing_alarms(rig: Rig) -> Iterator[Alarm]:
    """The alarms that every plant has, beside the limits on its tags."""
    yield Alarm("plant", "time", "The simulation failed", "critical")
    yield Alarm("watchdog", "watchdog", "The controller is lost: outputs are safe", "high")
    yield Alarm("storage", "time", "History and state cannot be stored", "medium")
    for interlock in rig.plant.interlocks:
        yield Alarm(f"interlock.{interlock.name}", "interlock", interlock.message, "critical")
    for loop in rig.plant.loops:
        message = f"The outside PLC has stopped writing {loop.name}: outputs are safe"
        yield Alarm(f"{loop.name}.remote", f"{loop.name}.mode", message, "high")
    for name in rig.sensors:
        yield Alarm(f"{name}.bad", name, f"{name} gives no reading", "medium")


class Supervision:
    """The watchdog is timed by whoever has a wall clock, and reports here."""

    def __init__(self) -> None:
        self.silent = False  # the controller, by the wall clock
        self.controller_lost = False  # that, or a faulty link delivers nothing
        self.remote_lost: list[str] = []  # loops whose outside PLC has gone quiet
        self.bad: dict[str, int] = {}  # the last step at which each sensor was Bad

    def step(self, engine: "Engine") -> None:
        if not engine.failure:
            self._check_interlocks(engine)
            if engine.quality or self.bad:
                self._check_sensors(engine)
        if self.controller_lost != (self.silent or engine.link.dead):
            self.report_controller(engine, self.silent)
        if self.controller_lost:
            for name in engine.loops:
                if engine.values[f"{name}.mode"] in AUTOMATIC:
                    self._make_safe(engine, name)

    def report_controller(self, engine: "Engine", silent: bool) -> None:
        self.silent = silent
        self.controller_lost = silent or engine.link.dead
        engine.alarms.set("watchdog", self.controller_lost, engine.time)
        self._show(engine)

    def report_remote_lost(self, engine: "Engine", loop: str) -> None:
        if loop not in self.remote_lost:
            self.remote_lost.append(loop)
            self._make_safe(engine, loop)
            engine.alarms.set(f"{loop}.remote", True, engine.time)
            self._show(engine)

    def heard_from_remote(self, engine: "Engine", loop: str) -> None:
        if loop in self.remote_lost:
            self.remote_lost.remove(loop)
            engine.alarms.set(f"{loop}.remote", False, engine.time)
            self._show(engine)

    def reset_interlocks(self, engine: "Engine") -> None:
        latched = list(engine.interlocks.latched)
        engine.interlocks.reset(engine.rig)
        engine.values["interlock"] = ""
        for name in latched:
            engine.alarms.set(f"interlock.{name}", False, engine.time)

    def _check_interlocks(self, engine: "Engine") -> None:
        interlocks = engine.interlocks
        for tripped in interlocks.check(engine.rig):
            message = f"{tripped.message} ({interlocks.latched[tripped.name]})"
            engine.alarms.set(f"interlock.{tripped.name}", True, engine.time, message)
            engine.values["interlock"] = ";".join(interlocks.latched)
        engine.values.update(interlocks.forced)

    def _check_sensors(self, engine: "Engine") -> None:
        rig = engine.rig
        for name, quality in engine.quality.items():
            if quality is Quality.BAD and name in rig.faults.on:
                self.bad[name] = rig.steps
                engine.alarms.set(f"{name}.bad", True, engine.time)
        for name in [n for n, last in self.bad.items() if rig.steps - last >= GOOD_STEPS_TO_CLEAR]:
            del self.bad[name]
            engine.alarms.set(f"{name}.bad", False, engine.time)

    def _make_safe(self, engine: "Engine", loop: str) -> None:
        for name in engine.loops[loop].actuators:
            safe = engine.tags[name].safe
            if safe is not None and name not in engine.interlocks.forced:
                engine.values[name] = float(safe)

    def _show(self, engine: "Engine") -> None:
        engine.values["watchdog"] = self.controller_lost or bool(self.remote_lost)
        engine.values["alarms"] = engine.alarms.summary
