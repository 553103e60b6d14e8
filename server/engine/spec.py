"""What the engine is told to run: classes that `softplant` has loaded, and their settings."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pydantic import ValidationError

from controllers.base import Controller
from plants.core.base import Plant
from plants.core.errors import Refused, invalid, unknown, within
from plants.core.rig import Rig
from plants.core.state import Constant
from plants.core.tags import Role

SHORTEST_SCAN = 0.01
MOST_STEPS_PER_SCAN = 1000


@dataclass(frozen=True)
class PlantSpec(Constant):
    name: str
    plant: type[Plant]
    controller: type[Controller] | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict)
    tuning: Mapping[str, Any] = field(default_factory=dict)
    seed: int = 0
    noise: bool = True
    scan: float | None = None
    speed: float | None = None
    # The names that the classes were loaded by, so that another process can load them too.
    plant_name: str = ""
    controller_name: str = "none"

    @property
    def controller_label(self) -> str:
        return self.controller_name.rpartition(":")[2]

    def source(self) -> dict[str, Any]:
        """The spec as plain data: a config's `[[plants]]` table."""
        plain = ("name", "seed", "noise", "scan", "speed")
        return {key: getattr(self, key) for key in plain} | {
            "plant": self.plant_name,
            "controller": self.controller_name,
            "parameters": dict(self.parameters),
            "tuning": dict(self.tuning),
        }

    def build(self) -> tuple[Rig, int]:
        """Return the plant with its instruments at time zero, and the number of steps in a scan."""
        plant = self._plant()
        scan = self.scan or plant.scan or plant.step
        if self.scan and not SHORTEST_SCAN <= scan <= MOST_STEPS_PER_SCAN * plant.step:
            longest = MOST_STEPS_PER_SCAN * plant.step
            raise Refused(
                "range", f"scan: must be {SHORTEST_SCAN:g} to {longest:g} s, not {scan:g}"
            )
        steps = math.ceil(scan / plant.step - 1e-9)  # the step shrinks to divide the scan
        dt = plant.step if abs(steps * plant.step - scan) < 1e-9 else scan / steps
        return Rig(plant, dt, self.seed, self.noise), steps

    def _plant(self) -> Plant:
        """Make the plant. A parameter that names a disturbance sets its starting value."""
        fields = self.plant.Parameters.model_fields
        given = {key: value for key, value in self.parameters.items() if key in fields}
        others = {key: value for key, value in self.parameters.items() if key not in fields}
        try:
            parameters = self.plant.Parameters(**given)
        except ValidationError as error:
            raise invalid(error, "parameters") from None
        plant = self.plant(parameters, self.seed)
        if not others:
            return plant
        disturbances = [tag.name for tag in plant.tags if tag.role is Role.DISTURBANCE]
        with within("parameters"):
            for key in sorted(others.keys() - set(disturbances)):
                raise unknown("key", key, [*fields, *disturbances])
            plant.tags = [tag.starting_at(others) for tag in plant.tags]
        return plant
