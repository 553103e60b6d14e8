"""The ramp between a loop's setpoint and its working setpoint."""

from typing import Any

from plants.core.loops import Loop

EASE_IN = 10.0  # s over which the rate builds up when a loop is taken over


class Ramp:
    """Publishes `wsp` and the slope of the coming scan, so feed-forward acts on the right step."""

    def __init__(self, loop: Loop, start: float) -> None:
        self.loop = loop
        self.next = start
        self.ease = 1.0  # the share of the rate allowed

    def scan(self, values: dict[str, Any], engaged: bool, dt: float, rate: float | None) -> None:
        """`rate` stands in for the loop's own, if given."""
        name = self.loop.name
        if not engaged:
            # Follow the measurement, so that taking over starts from no error.
            readings = [values[pv] for pv in self.loop.measurements if values[pv] == values[pv]]
            self.next = sum(readings) / len(readings) if readings else self.next
            self.ease = 0.0
        here, target = self.next, values[f"{name}.sp"]
        rate = values[f"{name}.ramp"] if rate is None else rate
        if engaged and not rate:
            here = target
        most = rate * dt * self.ease
        self.next = min(max(target, here - most), here + most)
        self.ease = min(self.ease + dt / EASE_IN, 1.0) if engaged else 0.0
        values[f"{name}.wsp"], values[f"{name}.slope"] = here, (self.next - here) / dt
