"""Whether the SMB can reach its setpoints, and the way back from ones that it cannot.

The purities level off towards the flow limits, so a linear model cannot tell. The verdict comes
from the steady states of the full model, shifted by its recent error against the analysers.
"""

from dataclasses import dataclass, field

import numpy as np

from controllers.repetitive import spline
from controllers.repetitive.core import Objective
from controllers.repetitive.spline import SplineRing
from plants.core.numerics import Array

TOLERANCE = 0.001  # of purity; a smaller shortfall is lost in the analysers' noise
TRUSTED = 0.005  # the largest error of a model whose flows are worth heading for
WINDOW, BLOCK = 20, 5  # periods over which the model's error must be steady, and is averaged


def best_flows(model: SplineRing, target: Array, goal: Objective) -> tuple[Array, Array]:
    """The constant flows whose steady purities come closest to `target`, and those purities."""

    from scipy.optimize import least_squares

    def miss(u: Array) -> Array:
        return goal.Wy * (spline.purities(model.steady(u[None])) - target)

    middle, limits = (goal.low + goal.high) / 2, (goal.low, goal.high)
    best = least_squares(
        miss, middle, bounds=limits, method="dogbox", diff_step=1e-5, xtol=1e-3, max_nfev=12
    )
    return best.x, target + best.fun / goal.Wy


@dataclass
class Reach:
    """The verdict on the present setpoints, with the evidence for it."""

    errors: list[Array] = field(default_factory=list)  # measured less modelled, by period
    judged: Array | None = None  # the setpoints last judged
    age: int = 0  # periods since then
    nearest: Array | None = None  # the closest purities, while the setpoints are beyond reach
    heading: Array | None = None  # the flows to return to

    def observe(self, error: Array) -> None:
        self.age += 1
        if np.isfinite(error).all():
            self.errors = [*self.errors[1 - WINDOW :], error]

    def judge(self, model: SplineRing, goal: Objective, y: Array) -> None:
        """Renew the verdict after a change of setpoint, and every other block of periods."""
        changed = self.judged is None or (goal.r != self.judged).any()
        if len(self.errors) < WINDOW or not (changed or self.age >= 2 * BLOCK):
            return
        self.judged, self.age, self.heading = goal.r, 0, None if changed else self.heading
        was_beyond = self.nearest is not None
        # An upset shows as a moving error. Judge nothing by it, as the loop may yet recover.
        blocks = np.reshape(self.errors, (-1, BLOCK, 2)).mean(axis=1)
        doubt = np.ptp(blocks, axis=0).max() - 2 * TOLERANCE
        if not was_beyond and np.abs(goal.r - y).max() < max(2 * TOLERANCE, 8 * doubt):
            return
        flows, reached = best_flows(model, goal.r - blocks.mean(axis=0), goal)
        nearest = reached + blocks.mean(axis=0)
        needed = TOLERANCE / 2 if was_beyond and not changed else max(TOLERANCE, 8 * doubt)
        self.nearest = nearest.clip(0, 1) if np.abs(goal.r - nearest).max() > needed else None
        if was_beyond and changed and self.nearest is None and np.abs(blocks).max() < TRUSTED:
            self.heading = flows

    def way_back(self, profile: Array, goal: Objective) -> Array | None:
        """The next flows on the way to `heading`, or None once there.

        Chasing the impossible leaves Q_I where it has almost no effect, and from there the
        linearised model finds its way back only very slowly.
        """
        if self.heading is None:
            return None
        distance = self.heading - profile
        if (np.abs(distance) <= goal.largest_move).all():
            self.heading = None
        move: Array = distance.clip(-goal.largest_move, goal.largest_move)
        return profile + move
