"""An active test for an actuator with no position sensor: wiggle it, and see if anything moves."""

from dataclasses import dataclass
from math import exp

ENOUGH = 1.6  # full swings of the command that a verdict needs
MEMORY = 2.0  # and that it looks back over
LARGEST = 1.3  # swings that one move or one echo counts for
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
    shares: tuple[float, float] = (0.0, 0.0)  # of the last two swings, that arrived
    spoilt: bool = False  # the present half period tells nothing

    @property
    def command(self) -> float:
        return self.centre + self.amplitude * (-1 if self.reviews // self.half_period % 2 else 1)

    @property
    def responds(self) -> bool | None:
        """Whether the actuator follows its command; None while that is not clear."""
        if min(self.shares) >= ALIVE:  # one echo alone may be another fault's doing
            return True
        return False if self.asked >= ENOUGH and self.arrived <= DEAD * self.asked else None

    def record(self, expected: float, implied: float) -> None:
        """Add a review: where a healthy actuator would be, and where the plant implies it is."""
        self.reviews += 1
        if self.reviews % self.half_period:
            return
        move, echo = expected - self.before[0], implied - self.before[1]
        swing = max(2 * self.amplitude, abs(move) / LARGEST)
        move, echo = move / swing, min(max(echo / swing, -LARGEST), LARGEST)
        self.before = expected, implied
        if self.spoilt:
            self.spoilt, self.shares = False, (0.0, 0.0)
            return
        kept = exp(-(move**2) / MEMORY)
        self.asked = kept * self.asked + move**2
        self.arrived = kept * self.arrived + move * echo
        self.shares = self.shares[1], echo / move if abs(move) > 0.3 else 0.0
