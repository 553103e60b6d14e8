"""The offline pace: plant and controller in one process, flat out."""

from collections.abc import Sequence
from typing import Any

from server.engine.commands import ENGINE_COMMANDS
from server.engine.engine import Engine, Event
from server.engine.host import Host
from server.engine.spec import PlantSpec


class Offline:
    """An engine and its controller. `sim["T1"]` is a tag's present value."""

    def __init__(self, spec: PlantSpec, events: Sequence[Event] = ()) -> None:
        self.engine = Engine(spec, events)
        layout = self.engine.catalogue.layout
        self.host = Host(spec.controller, layout) if spec.controller else None
        self._scan()

    def __getitem__(self, tag: str) -> Any:
        if self.engine.tags[tag].type == "array":
            self.engine.refresh_profiles()
        return self.engine.values[tag]

    def step(self) -> None:
        """Advance one step, and let the controller answer if a scan is due."""
        self.engine.advance()
        self._scan()

    def run(self, seconds: float) -> None:
        for _ in range(round(seconds / self.engine.dt)):
            self.step()

    def write(self, tag: str, value: Any) -> None:
        self.engine.write(tag, value)

    def command(self, name: str, /, **args: Any) -> Any:
        return ENGINE_COMMANDS[name](self.engine, args)

    def _scan(self) -> None:
        if self.host and self.engine.waiting:
            self.engine.accept(self.host.answer(self.engine.image))
