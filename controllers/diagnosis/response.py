"""An active test for an actuator with no position sensor: wiggle it, and see if anything moves."""

from dataclasses import dataclass
from math import exp

ENOUGH = 1.6  # full swings of the command that a verdict needs
MEMORY = 2.0  # and that it looks back over
DEAD, ALIVE = 0.18, 0.3  # the share of a swing that arrives; a sluggish actuator is alive


@dataclass
class ResponseTest:
    """A square wave on the command, and a least-squares fit of how much of it arrives."""

    centre: float
    amplitude: float
    half_period: int  # reviews; give each actuator its own, to tell their echoes apart
    before: tuple[float, float]  # what `record` got at the end of the last half period
    reviews: int = 0
    asked: float = 0.0  # the sum of the squared moves, in swings
    arrived: float = 0.0  # the sum of each move times its echo

    @property
    def command(self) -> float:
        return self.centre + self.amplitude * (-1 if self.reviews // self.half_period % 2 else 1)

    @property
    def responds(self) -> bool | None:
        """Whether the actuator follows its command; None while that is not clear."""
        if self.asked < ENOUGH:
            return None
        share = self.arrived / self.asked
        return None if DEAD < share < ALIVE else share >= ALIVE

    def record(self, expected: float, implied: float) -> None:
        """Add a review: where a healthy actuator would be, and where the plant implies it is."""
        self.reviews += 1
        if self.reviews % self.half_period:
            return
        swing = 2 * self.amplitude
        move, echo = (expected - self.before[0]) / swing, (implied - self.before[1]) / swing
        self.before = expected, implied
        kept = exp(-(move**2) / MEMORY)
        self.asked = kept * self.asked + move**2
        self.arrived = kept * self.arrived + move * echo
