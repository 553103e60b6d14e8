"""The commands of a live plant that concern its clock, its description and its controller."""

import asyncio
import base64
import math
from dataclasses import asdict
from typing import Annotated, Any

from pydantic import Field

from plants.core.errors import Refused, unknown
from plants.core.faults import LINK, LINK_KINDS, kinds_for
from plants.core.tags import Quality, Right, Tag
from server.live.runner import RUNNER_COMMANDS, Runner
from server.live.watchdog import START_UP

__all__ = ["RUNNER_COMMANDS"]

action, query = RUNNER_COMMANDS.action, RUNNER_COMMANDS.query
Reply = dict[str, Any]

MOST_STEPS = 10_000


@query()
def describe(runner: Runner) -> Reply:
    """Return the plant's tags, loops and faults. They do not change while the server runs."""
    engine, spec = runner.engine, runner.spec
    faults = {name: dict(kinds_for(tag)) for name, tag in engine.rig.faults.tags.items()}
    return {
        "name": runner.name,
        "plant": spec.plant_name.rpartition(":")[2],
        "title": (spec.plant.__doc__ or runner.name).strip().partition("\n")[0],
        "controller": spec.controller_label,
        "step": engine.dt,
        "scan": engine.period,
        "max_speed": runner.clock.max_speed,
        "tags": {name: _declaration(tag) for name, tag in runner.tags.items()},
        "loops": {name: asdict(loop) for name, loop in engine.loops.items()},
        "faults": faults | {LINK: LINK_KINDS},
        "no_pulse_test": engine.rig.plant.no_pulse_test,
    }


@query()
def read_frame(runner: Runner) -> Reply:
    """Return every tag's value, the qualities that are not good, the alarms and the faults."""
    engine = runner.engine
    return {
        "stamp": runner.stamp,
        "epoch": runner.port.epoch,
        "values": _finite(runner.values),
        "quality": dict(runner.quality),
        "alarms": engine.alarms.listing(),
        "faults": [asdict(fault) for fault in engine.rig.faults.active()],
    }


@query()
def read_tag(runner: Runner, tag: str) -> Reply:
    """Return one tag's value and quality."""
    if tag not in runner.tags:
        raise unknown("tag", tag, runner.tags)
    quality = runner.quality.get(tag, Quality.GOOD)
    return {"value": _finite(runner.values[tag]), "quality": quality, "stamp": runner.stamp}


@query()
def get_clock(runner: Runner) -> Reply:
    """Return the simulated time, the speed and the pace."""
    values, clock = runner.values, runner.clock
    note = None
    if clock.speed > clock.max_speed and clock.lock_step:
        note = f"real time holds speeds up to {clock.max_speed:g}, so the plant runs in lock-step"
    shown = {key: values[f"clock.{key}"] for key in ("speed", "paused", "pace")}
    return {"time": values["time"], **shown, "max_speed": clock.max_speed, "note": note}


@action(Right.ENGINEER)
def set_clock(runner: Runner, speed: float | None = None, paused: bool | None = None) -> Reply:
    """Change the speed, pause or resume."""
    runner.set_clock(speed, paused)
    return get_clock(runner)


@action(Right.ENGINEER)
async def step_clock(
    runner: Runner, steps: Annotated[int, Field(ge=1, le=MOST_STEPS)] = 1
) -> Reply:
    """Advance a paused plant by whole steps, each with its controller's answer."""
    if not runner.clock.paused:
        raise Refused("state", "the clock is running: pause it first")
    for _ in range(steps):
        await runner.single_step()
        await asyncio.sleep(0)
    runner.engine.refresh_profiles()
    return get_clock(runner)


@action(Right.ENGINEER)
def reset_plant(runner: Runner) -> Reply:
    """Return the plant and its controller to time zero, as configured. The clock is kept."""
    runner.load()
    return get_clock(runner)


@query(Right.ENGINEER)
def controller_setup(runner: Runner) -> Reply:
    """Return what a controller process starts from."""
    if not runner.port.heard:
        runner.delay_start(START_UP)  # it may have kernels to compile
    return {
        "plant": runner.spec.plant_name,
        "controller": runner.spec.controller_name,
        "layout": asdict(runner.engine.catalogue.layout),
        "epoch": runner.port.epoch,
        "checkpoint": base64.b64encode(runner.port.checkpoint).decode(),
    }


def _declaration(tag: Tag) -> Reply:
    plain = ("unit", "low", "high", "description", "role", "type", "choices", "momentary")
    return {key: getattr(tag, key) for key in plain} | {
        "write": tag.write.name.lower() if tag.write else None,
        "axis": tag.axis and asdict(tag.axis),
        "alarms": [asdict(limit) for limit in tag.alarms],
    }


def _finite(value: Any) -> Any:
    """A copy with null for NaN, which JSON lacks."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    return [_finite(item) for item in value] if isinstance(value, list) else value
