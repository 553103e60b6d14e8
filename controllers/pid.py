"""The PID block that every plain loop uses.

u = kp e + I + D        e = sp - pv        dI/dt = kp e / ti        D = -kp td s pv / (1 + s td/10)
"""

import math
from typing import NamedTuple

DERIVATIVE_FILTER = 10.0  # the derivative is filtered over td / 10


class Gains(NamedTuple):
    kp: float  # negative where more output lowers the measurement
    ti: float = 0.0  # s; 0 is no integral action
    td: float = 0.0  # s
    rate_limit: float = 0.0  # the most the output moves in a second; 0 is no limit


class Pid:
    """PID with anti-windup, a filtered derivative on the measurement, and bumpless changes."""

    def __init__(self, low: float, high: float) -> None:
        self.low, self.high = low, high
        self.integral: float | None = None
        self.gains: Gains | None = None
        self.pv = math.nan
        self.slope = 0.0  # of the measurement, filtered
        self.holding = False

    def update(
        self, sp: float, pv: float, gains: Gains, dt: float, applied: float, track: bool = False
    ) -> float:
        """Return the next output. `applied` is the command now in force.

        With `track`, the block follows `applied`, ready to take over without a bump. It holds
        while an input is NaN, and resumes likewise.
        """
        error = sp - pv
        if not math.isfinite(error):
            self.holding, self.pv, self.slope = True, math.nan, 0.0
            return applied
        if math.isfinite(self.pv):
            self.slope += (pv - self.pv - dt * self.slope) / (dt + gains.td / DERIVATIVE_FILTER)
        self.pv = pv

        action = self._action(gains, error)
        previous, self.gains = self.gains or gains, gains
        if track or self.holding:
            self.integral, self.holding = applied - action, False
            return applied
        if self.integral is None:
            self.integral = applied
        self.integral += self._action(previous, error) - action

        low, high = self.low, self.high
        if gains.rate_limit:
            low = max(low, applied - gains.rate_limit * dt)
            high = min(high, applied + gains.rate_limit * dt)
        if gains.ti:
            # Integrate only as far as the output can follow.
            output = action + self.integral
            step = gains.kp * error * dt / gains.ti
            self.integral += min(max(step, min(low - output, 0.0)), max(high - output, 0.0))
        return min(max(action + self.integral, low), high)

    def _action(self, gains: Gains, error: float) -> float:
        return gains.kp * (error - gains.td * self.slope)
