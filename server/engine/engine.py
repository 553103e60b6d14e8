"""One plant with everything that must outlive its controller.

Every pace drives it the same way:

    engine.image  ->  the controller  ->  engine.accept(answer)  ->  engine.advance()
"""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

from plants.core import state
from plants.core.errors import Refused, unknown
from plants.core.loops import AUTOMATIC, Loop
from plants.core.tags import PYTHON_TYPES, Quality, Right, Role
from server.engine import door
from server.engine.catalogue import Catalogue
from server.engine.link import Link
from server.engine.safety.alarms import Alarms
from server.engine.safety.interlocks import Interlocks
from server.engine.safety.supervision import Supervision, standing_alarms
from server.engine.sequences.pulse_test import PulseTests
from server.engine.sequences.ramp import Ramp
from server.engine.sequences.recipe import Recipe
from server.engine.spec import PlantSpec

log = logging.getLogger(__name__)

Event = tuple[float, Callable[["Engine"], object]]  # a time, and what to do then


class Engine:
    """`values` holds every tag; a list or dict in it is replaced, never changed in place."""

    transient = ("catalogue", "tags", "loops", "events", "executor", "twins", "reported")

    def __init__(self, spec: PlantSpec, events: Sequence[Event] = ()) -> None:
        self.spec = spec
        self.rig, self.steps_per_scan = spec.build()
        self.dt = self.rig.dt
        self.period = round(self.dt * self.steps_per_scan, 9)
        self.catalogue = Catalogue(spec, self.rig, self.period, PulseTests.tags)
        self.tags, self.loops = self.catalogue.tags, self.catalogue.layout.loops
        self.twins = [(name, f"{name}.true") for name in self.rig.sensors]
        self.reported = [
            (tag.name, PYTHON_TYPES[tag.type])
            for tag in self.rig.tags.values()
            if tag.role is Role.STATUS and tag.type != "array" and not tag.write
        ]
        self.values: dict[str, Any] = {name: tag.start for name, tag in self.tags.items()}
        self.quality: dict[str, Quality] = {}  # of the tags that are not Good
        self.failure: str | None = None  # why the plant has stopped

        self.alarms = Alarms(self.tags.values(), standing_alarms(self.rig))
        self.interlocks = Interlocks()
        self.supervision = Supervision()
        self.link = Link()
        ramped = [loop for loop in self.loops.values() if loop.ramp is not None]
        self.ramps = {loop.name: Ramp(loop, self.values[f"{loop.name}.sp"]) for loop in ramped}
        self.recipe = Recipe()
        self.pulse_tests = PulseTests()
        self.executor: Executor | None = None  # runs the sequences' jobs in real time

        self.scan = 0
        self.image: dict[str, Any] = {}
        self.answered = -1  # the last scan that the controller answered
        self.pressed: dict[str, list[Any]] = {}  # the controller's commands: [count, value]
        self.events = sorted(events, key=lambda event: event[0])
        self.next_event = 0
        self._read_plant()
        self._begin_step()

    @property
    def time(self) -> float:
        return self.rig.time

    @property
    def waiting(self) -> bool:
        """Whether the controller has yet to answer the present image."""
        return self.spec.controller is not None and self.answered < self.scan

    def loop(self, name: str | None) -> Loop:
        """Find a loop. A plant with only one needs no name."""
        if name is None and len(self.loops) == 1:
            return next(iter(self.loops.values()))
        if name is None:
            raise Refused("range", f"name the loop: one of {', '.join(self.loops) or 'none'}")
        if name not in self.loops:
            raise unknown("loop", name, self.loops)
        return self.loops[name]

    def overridden(self, loop: Loop) -> str | None:
        """Why the controller cannot drive this loop whatever its mode, if it cannot."""
        if self.failure:
            return "the plant has failed"
        if self.interlocks.forced and not self.interlocks.forced.keys().isdisjoint(loop.actuators):
            return f"the interlock {self.values['interlock']} is latched"
        return "the controller is lost" if self.supervision.controller_lost else None

    def engaged(self, loop: Loop) -> bool:
        """Whether the controller's outputs for this loop are applied."""
        automatic = self.values[f"{loop.name}.mode"] in AUTOMATIC
        return automatic and not self.overridden(loop)

    def write(self, name: str, value: Any, right: Right = Right.ENGINEER) -> None:
        """Write a tag from outside, or raise `Refused`."""
        door.write(self, name, value, right)

    def accept(self, answer: Mapping[str, Any]) -> None:
        """Take the controller's answer: `scan`, and `values` for the tags it sets."""
        if self.answered < answer["scan"] <= self.scan:
            self.answered = answer["scan"]
            self.link.send(answer["values"], self.rig)
            self._deliver()

    def advance(self) -> None:
        """Compute the step that ends now, with the outputs in force, and begin the next."""
        if not self.failure:
            before = self.rig.steps
            try:
                self.rig.step(self.values)
                self._read_plant()
            except Exception as error:  # a plant's fault must not stop the others
                self.rig.steps = before
                self._fail(error)
        if self.failure:
            self.rig.tick()
        self._begin_step()

    def refresh(self) -> None:
        """Show the effect of a command on the plant's inputs and status, between steps."""
        self.rig.disturb()
        if not self.failure:
            self.rig.truth = self.rig.plant.outputs(self.rig.inputs)
            self._read_plant()
        self.values["alarms"] = self.alarms.summary

    def refresh_profiles(self) -> None:
        """Bring the plant's array tags up to date."""
        if not self.failure:
            for name, entries in self.rig.plant.profiles(self.rig.inputs).items():
                self.values[name] = [float(entry) for entry in entries]

    def capture(self) -> Any:
        return state.capture(self)

    def restore(self, stored: Any) -> None:
        """Return to a captured state. Tags and alarms that it lacks keep their own."""
        values, alarms = self.values, self.alarms.all
        state.restore(self, stored)
        self.values = {name: self.values.get(name, value) for name, value in values.items()}
        self.alarms.all = {id: self.alarms.all.get(id, alarm) for id, alarm in alarms.items()}

    def _begin_step(self) -> None:
        values = self.values
        values["time"] = now = self.time
        self.supervision.step(self)
        while self.next_event < len(self.events) and self.events[self.next_event][0] <= now + 1e-9:
            self.next_event += 1
            self.events[self.next_event - 1][1](self)
        if self.link.in_flight:
            self._deliver()
        if self.rig.steps % self.steps_per_scan == 0:
            self._begin_scan()
        self.alarms.check(values, now)
        values["alarms"] = self.alarms.summary

    def _begin_scan(self) -> None:
        values = self.values
        values["scan"] = self.scan = self.rig.steps // self.steps_per_scan
        self.recipe.scan(self)
        self.pulse_tests.scan(self)
        engaged = [name for name, loop in self.loops.items() if self.engaged(loop)]
        for name, ramp in self.ramps.items():
            ramp.scan(values, name in engaged, self.period, self.recipe.rate(name))
        self.image = {
            "scan": self.scan,
            "time": self.time,
            "values": {name: values[name] for name in self.catalogue.visible},
            "engaged": engaged,
            "uncertain": [name for name, q in self.quality.items() if q is Quality.UNCERTAIN],
            "pressed": dict(self.pressed),
        }

    def _deliver(self) -> None:
        for answer in self.link.arrivals(self.rig.steps):
            door.apply_answer(self, answer)

    def _read_plant(self) -> None:
        rig, values, truth = self.rig, self.values, self.rig.truth
        values.update(rig.readings)
        self.quality = rig.quality
        for name, twin in self.twins:
            values[twin] = math.nan if truth[name] is None else float(truth[name])
        for name, plain in self.reported:
            values[name] = math.nan if truth[name] is None else plain(truth[name])
        for name in rig.actuators:
            values[f"{name}.actual"] = rig.inputs[name]
        for name in rig.disturbances:
            values[name] = rig.inputs[name]
        values["fault"] = rig.faults.summary() if rig.faults.on else ""

    def _fail(self, error: Exception) -> None:
        self.failure = f"{type(error).__name__}: {error}"
        traceback = None if isinstance(error, ArithmeticError) else error
        log.error("%s failed at %g s: %s", self.spec.name, self.time, error, exc_info=traceback)
        lost = [name for pair in self.twins for name in pair]
        self.values.update(dict.fromkeys(lost, math.nan))
        self.quality = dict.fromkeys(lost, Quality.BAD)
        message = f"The simulation failed ({self.failure}): reset the plant"
        self.alarms.set("plant", True, self.time, message)
