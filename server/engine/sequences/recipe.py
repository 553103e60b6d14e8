"""Runs a recipe: the loop goes to cascade, follows the steps, and returns to auto."""

from typing import TYPE_CHECKING, Any

from controllers.recipe import MOST_STEPS, RecipeStep
from plants.core.errors import Refused

if TYPE_CHECKING:
    from server.engine.engine import Engine


class Recipe:
    """The tag `recipe` shows its steps, its `state` and the `step` and `phase` it is in."""

    def __init__(self) -> None:
        self.loop: str | None = None  # while it runs
        self.steps: list[dict[str, Any]] = []
        self.index = 0
        self.soak_ends: float | None = None

    def rate(self, loop: str) -> float | None:
        return self.steps[self.index]["rate"] if loop == self.loop else None

    def start(self, engine: "Engine", steps: list[RecipeStep], name: str | None) -> None:
        loop = engine.loop(name)
        if loop.ramp is None:
            raise Refused("state", f"{loop.name} has no setpoint ramp, so it takes no recipe")
        if not 1 <= len(steps) <= MOST_STEPS:
            raise Refused("range", f"a recipe has 1 to {MOST_STEPS} steps, not {len(steps)}")
        setpoint = engine.tags[f"{loop.name}.sp"]
        for step in steps:
            setpoint.check(step.target)
        if reason := engine.overridden(loop):
            raise Refused("state", f"no recipe can start while {reason}")
        # From any other mode, the change to cascade ends a pulse test.
        test = engine.values["pulse_test"]
        testing = test.get("state") == "running" and test.get("loop") == loop.name
        if testing and engine.values[f"{loop.name}.mode"] == "cascade":
            raise Refused("state", "no recipe can start during a pulse test: cancel that first")
        engine.write(f"{loop.name}.mode", "cascade")
        self.stop(engine, "replaced by another recipe", keep=loop.name)
        self.loop, self.steps = loop.name, [step.model_dump() for step in steps]
        self._enter(engine, 0)

    def stop(self, engine: "Engine", reason: str, keep: str | None = None) -> None:
        """Abort, leaving the setpoint where the ramp has got to."""
        if self.loop is None:
            return
        setpoint = engine.tags[f"{self.loop}.sp"]
        reached = engine.values[f"{self.loop}.wsp"]
        engine.values[setpoint.name] = min(max(reached, setpoint.low), setpoint.high)
        self._end(engine, "aborted", reason, to_auto=self.loop != keep)

    def interrupt(self, engine: "Engine", tag: str, value: Any) -> None:
        if tag == f"{self.loop}.mode" and value != "cascade":
            self.stop(engine, f"the operator changed the mode to {value}")

    def scan(self, engine: "Engine") -> None:
        if self.loop is None:
            return
        if reason := engine.overridden(engine.loop(self.loop)):
            self.stop(engine, reason)
            return
        step = self.steps[self.index]
        if self.soak_ends is None and abs(engine.ramps[self.loop].next - step["target"]) < 1e-9:
            self.soak_ends = engine.time + step["soak"]
            self._show(engine, "running", phase="soak")
        if self.soak_ends is not None and engine.time >= self.soak_ends - 1e-9:
            if self.index + 1 < len(self.steps):
                self._enter(engine, self.index + 1)
            else:
                self._end(engine, "done", None)

    def _enter(self, engine: "Engine", index: int) -> None:
        self.index, self.soak_ends = index, None
        engine.values[f"{self.loop}.sp"] = self.steps[index]["target"]
        self._show(engine, "running", phase="ramp")

    def _end(self, engine: "Engine", state: str, reason: str | None, to_auto: bool = True) -> None:
        self._show(engine, state, reason=reason)
        if to_auto:
            engine.values[f"{self.loop}.mode"] = "auto"
        self.loop = None

    def _show(
        self, engine: "Engine", state: str, phase: str | None = None, reason: str | None = None
    ) -> None:
        progress = {"state": state, "step": self.index + 1, "phase": phase, "reason": reason}
        engine.values["recipe"] = {"loop": self.loop, "steps": self.steps, **progress}
