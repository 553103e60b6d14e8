"""Any plant as a Gymnasium environment: the agent takes the controller's place."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from plants.core.durations import Seconds
from plants.core.errors import Refused, unknown, within
from plants.core.tags import Tag
from server.engine.engine import Engine
from server.engine.safety.interlocks import Interlocks
from server.engine.spec import PlantSpec
from softplant.experiments.kpis import controlled
from softplant.files.config import PlantTable
from softplant.files.scenario import FaultTable

try:
    import gymnasium
    from gymnasium.envs.registration import EnvSpec
except ImportError as error:
    raise ImportError("make_env needs Gymnasium: install softplant with the extra [gym]") from error

Vector = NDArray[np.float64]
Values = Mapping[str, Any]
Reward = Callable[[Values, Values, Values], float]  # of true values, setpoints and the action


class TimedFault(FaultTable):
    at: Seconds = Field(0.0, ge=0)


def make_env(
    plant: str,
    *,
    parameters: Values | None = None,
    noise: bool = True,
    scan: float | None = None,
    max_steps: int = 1000,
    setpoints: Mapping[str, float] | None = None,
    faults: Sequence[Values] = (),
    reward: Reward | None = None,
) -> "PlantEnv":
    """Return an environment for a plant, given by name or as `file.py:Class`.

    One step is one scan. An action holds the actuators, and an observation the readings and then
    the setpoints, all in their tags' units. `faults` are a scenario's, each with a time `at`.
    `reward(true, setpoints, action)` gets three dicts by tag name.
    """
    arguments = dict(locals())
    table = {"plant": plant, "parameters": parameters or {}, "noise": noise, "scan": scan}
    spec = PlantTable.parse(table | {"controller": "none"}).load()
    env = PlantEnv(spec, max_steps, setpoints or {}, faults, reward)
    env.spec = EnvSpec(f"softplant/{spec.name}-v1", "softplant:make_env", kwargs=arguments)
    return env


class PlantEnv(gymnasium.Env[Vector, Vector]):
    """An episode is terminated by an interlock or a failed plant, and truncated at `max_steps`.

    `reset` takes the options `setpoints` and `faults`, for that episode.
    """

    def __init__(
        self,
        plant: PlantSpec,
        max_steps: int,
        setpoints: Mapping[str, float],
        faults: Sequence[Values],
        reward: Reward | None,
    ) -> None:
        engine = Engine(plant)
        self.plant, self.max_steps, self.reward = plant, max_steps, reward or self._tracking
        self.rig, self.steps_per_scan = engine.rig, engine.steps_per_scan
        self.actuators = [engine.tags[name] for name in engine.rig.actuators]
        self.targets = {name: engine.tags[name] for name in engine.catalogue.loop_of_setpoint}
        self.tracked = [
            (pv, sp, engine.tags[pv].high - engine.tags[pv].low)
            for loop in engine.loops.values()
            for pv, sp in controlled(loop)
        ]
        observed = [*(engine.tags[name] for name in engine.rig.sensors), *self.targets.values()]
        self.action_names = [tag.name for tag in self.actuators]
        self.observation_names = [tag.name for tag in observed]
        self.action_space, self.observation_space = _box(self.actuators), _box(observed)
        self.limits = [(tag.low, tag.high) for tag in observed]
        self.defaults = {"setpoints": setpoints, "faults": faults}
        self._begin(self.defaults)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Vector, dict[str, Any]]:
        super().reset(seed=seed)
        for key in sorted((options or {}).keys() - self.defaults.keys()):
            raise unknown("option", key, self.defaults)
        self.rig, _ = replace(self.plant, seed=self.np_random.bit_generator.random_raw()).build()
        self._begin(self.defaults | (options or {}))
        return self._observe(), self._info()

    def step(self, action: Vector) -> tuple[Vector, float, bool, bool, dict[str, Any]]:
        rig, commands, ended = self.rig, self._commands(action), None
        try:
            for _ in range(self.steps_per_scan):
                while self.coming and self.coming[-1].at <= rig.time + 1e-9:
                    self.inject_fault(**self.coming.pop().model_dump(exclude={"at"}))
                rig.step(commands)
                if rig.plant.interlocks and (tripped := self.interlocks.check(rig)):
                    ended = f"interlock {tripped[0].name}"
                    break
            reward = float(self.reward(rig.truth, self.setpoints, commands))
        except FloatingPointError as error:
            ended, reward = f"the plant failed: {error}", 0.0
        self.steps += 1
        info = self._info()
        if ended:
            info["ended"] = ended
            if self.reward == self._tracking:  # or ending early would be the best policy
                reward -= len(self.tracked) * max(self.max_steps - self.steps, 0)
        return self._observe(), reward, ended is not None, self.steps >= self.max_steps, info

    def inject_fault(
        self, tag: str, kind: str, value: float | None = None, duration: float | None = None
    ) -> int:
        """Inject a fault now, and return its id."""
        fault = self.rig.faults.inject(self.rig.time, tag, kind, value, duration)
        self.rig.disturb()
        return fault.id

    def clear_fault(self, id: int) -> None:
        self.rig.faults.clear(id)
        self.rig.disturb()

    def _begin(self, options: Values) -> None:
        self.steps, self.interlocks = 0, Interlocks()
        self.setpoints = {name: tag.start for name, tag in self.targets.items()}
        for name, value in options["setpoints"].items():
            if name not in self.targets:
                raise unknown("setpoint", name, self.targets)
            self.setpoints[name] = self.targets[name].check(value)
        self.coming: list[TimedFault] = []
        for table in options["faults"]:
            with within("faults"):
                fault = TimedFault.parse(table)
                self.rig.faults.checked_value(fault.tag, fault.kind, fault.value)
                if fault.tag not in self.rig.tags:
                    raise Refused("range", "an agent runs in process, so it has no link to fail")
            self.coming.append(fault)
        self.coming.sort(key=lambda fault: -fault.at)
        self.seen = [low for low, _ in self.limits]

    def _commands(self, action: Vector) -> dict[str, float]:
        numbers = np.asarray(action, float).ravel().tolist()
        if len(numbers) != len(self.actuators) or math.isnan(sum(numbers)):
            names = ", ".join(self.action_names)
            raise Refused("range", f"an action is a number for each of {names}")
        commands = {}
        for index, tag in enumerate(self.actuators):
            x = numbers[index]
            commands[tag.name] = tag.low if x < tag.low else tag.high if x > tag.high else x
        return commands

    def _observe(self) -> Vector:
        """The readings within their ranges. A Bad one keeps its last value."""
        values = [*self.rig.readings.values(), *self.setpoints.values()]
        for index, (low, high) in enumerate(self.limits):
            if not low <= (x := values[index]) <= high:
                values[index] = low if x < low else high if x > high else self.seen[index]
        self.seen = values
        return np.array(values, float)

    def _info(self) -> dict[str, Any]:
        rig = self.rig
        fault = rig.faults.summary() if rig.faults.on else ""
        return {"time": rig.time, "true": rig.truth, "quality": rig.quality, "fault": fault}

    def _tracking(self, true: Values, setpoints: Values, action: Values) -> float:
        """Minus the loops' absolute errors, each as a share of its measurement's range."""
        error = 0.0
        for pv, sp, span in self.tracked:
            if true[pv] is not None:
                error += abs(true[pv] - setpoints[sp]) / span
        return -error


def _box(tags: Sequence[Tag]) -> Any:
    low, high = np.array([[tag.low for tag in tags], [tag.high for tag in tags]], float)
    return gymnasium.spaces.Box(low, high, dtype=np.float64)
