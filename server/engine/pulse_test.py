"""Pulse tests, as a sequence that the engine owns."""

from typing import TYPE_CHECKING, Any

from plants.core.tags import Tag

if TYPE_CHECKING:
    from server.engine.engine import Engine


class PulseTests:
    tags: tuple[Tag, ...] = ()

    def scan(self, engine: "Engine") -> None:
        """Called at each scan, after the readings are in and before the image is made."""

    def interrupt(self, engine: "Engine", tag: str, value: Any) -> None:
        """Called when a write from outside has passed its checks, before it takes effect."""
