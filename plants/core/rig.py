"""A plant with its instruments fitted: commands go in, readings come out."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from plants.core.base import Plant
from plants.core.faults import Faults
from plants.core.instruments import Actuator, Sensor, disturbed
from plants.core.tags import Quality, Role, Tag


class Rig:
    """Steps a plant between its actuators and its sensors.

    Noise and faults draw from separate streams, so a fault leaves the noise as it would have been.
    """

    transient = ("tags", "dt", "noisy")

    def __init__(self, plant: Plant, dt: float, seed: int, noise: bool) -> None:
        self.plant = plant
        self.dt = dt
        self.tags = {tag.name: tag for tag in plant.tags}
        self.seed = seed
        self.faults = Faults(self.tags, dt)
        self.steps = 0
        self.time = 0.0

        sensed = self._of(Role.MEASUREMENT)
        self.noisy = [tag.name for tag in sensed if noise and (tag.noise or tag.relative_noise)]
        self.sensors = {tag.name: Sensor(tag, dt, tag.name in self.noisy) for tag in sensed}
        self.actuators = {tag.name: Actuator(tag) for tag in self._of(Role.ACTUATOR)}
        self.disturbances = {tag.name: tag.start for tag in self._of(Role.DISTURBANCE)}

        # What the plant feels, what it does, and what the sensors make of that.
        self.inputs = {
            name: self.tags[name].start for name in [*self.actuators, *self.disturbances]
        }
        self.truth: Mapping[str, Any] = {}
        self.readings: dict[str, float] = {}
        self.quality: dict[str, Quality] = {}  # of the readings that are not Good
        self._sense()

    @cached_property
    def noise_rng(self) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence([self.seed, 1], spawn_key=(0,)))

    @cached_property
    def fault_rng(self) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence([self.seed, 1], spawn_key=(1,)))

    def step(self, commands: Mapping[str, float]) -> None:
        """Advance one step. Raises FloatingPointError if the plant's numbers blow up."""
        inputs, dt, faults = self.inputs, self.dt, self.faults.on
        for name, actuator in self.actuators.items():
            inputs[name] = actuator.move(commands[name], dt, faults.get(name))
        self.plant.advance(inputs, dt)
        self.tick()
        self._sense()
        if faults:
            self.faults.expire(self.time)
            self.disturb()

    def tick(self) -> None:
        self.steps += 1
        self.time = round(self.steps * self.dt, 9)

    def disturb(self) -> None:
        """Bring the disturbances that the plant feels up to date with their values and faults."""
        for name, base in self.disturbances.items():
            faults = self.faults.on.get(name)
            self.inputs[name] = (
                disturbed(self.tags[name], base, self.time, faults) if faults else base
            )

    def _sense(self) -> None:
        self.truth = truth = self.plant.outputs(self.inputs)
        readings, faults = self.readings, self.faults.on
        draws: dict[str, float] = {}
        if self.noisy:
            numbers = self.noise_rng.standard_normal(len(self.noisy)).tolist()
            draws = dict(zip(self.noisy, numbers, strict=True))
        self.quality = quality = {}
        for name, sensor in self.sensors.items():
            value = truth[name]
            if value is None:
                value = math.nan
            elif not math.isfinite(value := float(value)):
                raise FloatingPointError(f"{name} became {value}")
            if not sensor.ideal:
                by = sensor.tag.sampled_by
                value = sensor.read(value, draws.get(name, 0.0), by and truth[by])
            if name in faults:
                value = sensor.corrupt(value, self.time, faults[name], self.fault_rng)
            readings[name] = sensor.shown = value
            if not sensor.low <= value <= sensor.high:
                quality[name] = Quality.UNCERTAIN if value == value else Quality.BAD

    def _of(self, role: Role) -> list[Tag]:
        return [tag for tag in self.tags.values() if tag.role is role]
