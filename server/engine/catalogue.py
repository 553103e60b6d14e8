"""Every tag of one running plant, gathered from the plant, its loops and its controller."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from plants.core.errors import Refused, unknown, within
from plants.core.loops import MODES, Layout, Loop
from plants.core.rig import Rig
from plants.core.tags import Right, Role, Tag, command, display, status
from server.engine.spec import PlantSpec

NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*(\.[A-Za-z0-9_]+)*")

CLOCK_TAGS = (
    status("time", "Simulated time", 0.0, "s", 0, 1e9, visible=False),
    status("scan", "Number of the controller's scan", 0, "", 0, 2**53, visible=False),
)
ENGINE_TAGS = (
    status("watchdog", "A lost controller or outside PLC has tripped it", False, visible=False),
    status("interlock", "The interlocks that are latched", "", visible=False),
    replace(command("interlock.reset", "Release the latched interlocks"), visible=False),
    status("alarms", "The active alarms", "", visible=False),
    status("recipe", "The recipe and its progress", {}),
    status("fault", "The injected faults, as tag:kind", "", visible=False),
)


class Catalogue:
    """The tags by name, and who declared which."""

    def __init__(self, spec: PlantSpec, rig: Rig, scan: float, extra: Iterable[Tag] = ()) -> None:
        plant = rig.plant
        loops = {loop.name: loop for loop in plant.loops}
        for loop in plant.loops:
            _check_wiring(loop, rig)
        controlled = spec.controller is not None
        own = [*plant.tags, *(t for loop in plant.loops for t in _loop_tags(loop, rig, controlled))]
        starts = spec.controller.starts if spec.controller else {}
        own = [tag.starting_at(starts) for tag in own]

        # A controller is told nothing of disturbances or true values, not even where they start.
        self.layout = Layout(scan, {tag.name: tag for tag in own if tag.visible}, loops)
        declared = spec.controller.declare(self.layout) if spec.controller else ()
        self.controller = {tag.name: tag for tag in _tuned(declared, spec)}
        twins = [*_twins(rig.tags.values())]
        everything = [*CLOCK_TAGS, *own, *self.controller.values(), *twins, *ENGINE_TAGS, *extra]
        self.tags = _by_name(everything)

        self.visible = [tag.name for tag in everything if tag.visible and not tag.momentary]
        self.loop_of_actuator = {out: loop for loop in plant.loops for out in loop.actuators}
        self.loop_of_setpoint = {f"{n}.{sp}": lp for n, lp in loops.items() for sp in lp.setpoints}
        self.loop_of_mode = {f"{name}.mode": loop for name, loop in loops.items()}


def _loop_tags(loop: Loop, rig: Rig, controlled: bool) -> Iterator[Tag]:
    name, operator = loop.name, Right.OPERATOR
    mode = loop.mode if controlled else "manual"
    yield status(f"{name}.mode", f"Mode of {name}", mode, write=operator, choices=MODES)
    for (suffix, start), source in zip(loop.setpoints.items(), loop.measurements, strict=False):
        pv = rig.tags[source]
        unit, (low, high) = pv.unit, loop.sp_range or (pv.low, pv.high)
        start = float((rig.truth[source] or 0.0) if start is None else start)
        subject = loop.description if len(loop.setpoints) == 1 else ""
        description = f"Setpoint: {subject or pv.description}"
        yield status(f"{name}.{suffix}", description, start, unit, low, high, write=operator)
        if loop.ramp is not None:
            rate, most = f"{unit.replace('degC', 'K') or 1}/s", high - low
            description = "Rate of setpoint changes; 0 is a step"
            yield status(
                f"{name}.ramp", description, float(loop.ramp), rate, 0, most, write=operator
            )
            yield status(f"{name}.wsp", "Working setpoint, on its ramp", start, unit, low, high)
            yield status(f"{name}.slope", "Slope of the working setpoint", 0.0, rate, -most, most)


def _twins(tags: Iterable[Tag]) -> Iterator[Tag]:
    """The true value behind each measurement, and the real position of each actuator."""
    kinds = {Role.MEASUREMENT: ("true", "True value"), Role.ACTUATOR: ("actual", "Real position")}
    for tag in tags:
        if tag.role in kinds:
            suffix, what = kinds[tag.role]
            yield display(
                f"{tag.name}.{suffix}", tag.unit, tag.low, tag.high, f"{what} of {tag.name}"
            )


def _tuned(tags: Sequence[Tag], spec: PlantSpec) -> list[Tag]:
    """The controller's tags, starting from the values under `[tuning]`."""
    settings = [tag.name for tag in tags if tag.write and not tag.momentary]
    with within("tuning"):
        for key in sorted(spec.tuning.keys() - set(settings)):
            raise unknown("key", key, settings)
        return [tag.starting_at(spec.tuning) for tag in tags]


def _check_wiring(loop: Loop, rig: Rig) -> None:
    for name in loop.measurements:
        if name not in rig.sensors:
            raise unknown(f"measurement in loop {loop.name}:", name, rig.sensors)
    for name in loop.actuators:
        if name not in rig.actuators:
            raise unknown(f"actuator in loop {loop.name}:", name, rig.actuators)
    if loop.mode not in MODES:
        raise unknown(f"mode of loop {loop.name}:", loop.mode, MODES)


def _by_name(tags: Iterable[Tag]) -> dict[str, Tag]:
    found: dict[str, Tag] = {}
    for tag in tags:
        if not NAME.fullmatch(tag.name):
            raise Refused("range", f"a tag's name takes letters, digits, _ and dots: {tag.name!r}")
        if found.setdefault(tag.name, tag) is not tag or tag.name == "link":
            raise Refused("range", f"the tag name {tag.name!r} is taken: choose another")
    return found
