"""The one door for writes: type, range, mode and rights, whichever protocol they came by."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from plants.core.errors import Refused, unknown
from plants.core.loops import AUTOMATIC
from plants.core.tags import Right, Tag

if TYPE_CHECKING:
    from server.engine.engine import Engine


def require(right: Right, needed: Right, action: str) -> None:
    if right < needed:
        role, has = needed.name.lower(), right.name.lower()
        raise Refused("rights", f"{action} needs the {role} role, and you have the {has} role")


def write(engine: "Engine", name: str, value: Any, right: Right) -> None:
    """Check a write from outside and carry it out."""
    if name not in engine.tags:
        raise unknown("tag", name, engine.tags)
    tag = engine.tags[name]
    if tag.write is None:
        raise Refused("read_only", f"{name} is read-only: it is a {tag.role} tag")
    require(right, tag.write, f"writing {name}")
    value = tag.check(value)
    _check_state(engine, name, value)
    engine.recipe.interrupt(engine, name, value)
    engine.pulse_tests.interrupt(engine, name, value)
    if tag.momentary:
        _press(engine, tag, value)
    elif name in engine.rig.disturbances:
        engine.rig.disturbances[name] = value
        engine.refresh()
    else:
        engine.values[name] = value
        _follow_up(engine, name)


def apply_answer(engine: "Engine", answer: Mapping[str, Any]) -> None:
    """Apply what the controller may set: engaged actuators, cascade setpoints and its status."""
    catalogue, values = engine.catalogue, engine.values
    for name, value in answer.items():
        if name in catalogue.controller:
            values[name] = value
            continue
        loop = catalogue.loop_of_actuator.get(name)
        if loop is None:
            loop = catalogue.loop_of_setpoint.get(name)
            if (
                not loop
                or values[f"{loop.name}.mode"] != "cascade"
                or engine.recipe.loop == loop.name
            ):
                continue
        if engine.engaged(loop) and math.isfinite(value):
            tag = engine.tags[name]
            values[name] = float(min(max(value, tag.low), tag.high))


def _check_state(engine: "Engine", name: str, value: Any) -> None:
    catalogue, values = engine.catalogue, engine.values
    if name in engine.interlocks.forced:
        latched = values["interlock"]
        raise Refused("state", f"{name} is held by the interlock {latched}: write interlock.reset")
    if loop := catalogue.loop_of_actuator.get(name):
        if (mode := values[f"{loop.name}.mode"]) not in ("manual", "remote"):
            advice = f"set {loop.name}.mode to manual or remote first"
            raise Refused("state", f"the controller writes {name} in {mode}: {advice}")
    elif loop := catalogue.loop_of_setpoint.get(name):
        if values[f"{loop.name}.mode"] == "cascade":
            advice = f"set {loop.name}.mode to auto first"
            raise Refused("state", f"a recipe or the controller moves {name} in cascade: {advice}")
    elif name in catalogue.loop_of_mode and value in AUTOMATIC and not engine.spec.controller:
        raise Refused("state", f"{value} needs a controller, and this plant runs without one")


def _press(engine: "Engine", tag: Tag, value: Any) -> None:
    if value is False:
        return  # a button being released
    if tag.name == "interlock.reset":
        engine.supervision.reset_interlocks(engine)
    elif tag.name in engine.catalogue.controller:
        engine.pressed[tag.name] = [engine.pressed.get(tag.name, [0])[0] + 1, value]
    else:
        engine.rig.plant.command(tag.name, value)
    engine.refresh()


def _follow_up(engine: "Engine", name: str) -> None:
    catalogue = engine.catalogue
    if loop := catalogue.loop_of_actuator.get(name) or catalogue.loop_of_mode.get(name):
        engine.supervision.heard_from_remote(engine, loop.name)
    elif (loop := catalogue.loop_of_setpoint.get(name)) and loop.name in engine.ramps:
        engine.ramps[loop.name].ease = 1.0
