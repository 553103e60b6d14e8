"""Plans the jacket over the rest of a lysozyme batch, by sequential quadratic programming.

    maximise    r43 at the end
    subject to  sigma inside its window, with a margin, at the middle and the end of each hour
    over        the jacket temperature at each whole hour, linear between

The jacket stays inside the temperature window, and so the vessel does too, at every moment.
The best plans nucleate one early burst, grow it gently, and cool hard at the end.
"""

import math
from typing import NamedTuple

import numpy as np

from plants.core.numerics import Array, kernel
from plants.particulate import crystallizer as plant
from plants.particulate.crystallizer import JACKET_RANGE, JACKET_RATE, Model

KNOT_SPACING = 60.0  # min
MOST_KNOTS = 24  # a longer batch spaces them wider
STEP = 2.0  # min, of the prediction
SIGMA_RANGE = (plant.SIGMA_WINDOW[0] + 0.02, plant.SIGMA_WINDOW[1] - 0.02)
# On the very edge of the temperature window, noise would take the vessel out.
COLDEST, WARMEST = plant.T_WINDOW[0] + 0.1, plant.T_WINDOW[1] - 0.1
NUDGE = 1e-5  # K, for the gradients
TOLERANCE = 1e-3  # of the constraints
MOST_ITERATIONS = 60


class Plan(NamedTuple):
    minutes: Array  # batch time of the knots
    jacket: Array  # degC
    r43: float = 0.0  # um, expected at the end

    def at(self, minute: float) -> float:
        return float(np.interp(minute, self.minutes, self.jacket))


@kernel
def predict(x: Array, minutes: Array, jacket: Array, p: Model) -> tuple[Array, Array]:
    """Return the final state, and sigma halfway to each knot and at it."""
    checks = 2 * (len(minutes) - 1)
    sigma = np.empty(checks)
    for check in range(checks):
        knot, half = check // 2, check % 2
        span = (minutes[knot + 1] - minutes[knot]) / 2
        steps = math.ceil(span / STEP)
        for step in range(steps):
            share = (half + (step + 0.5) / steps) / 2
            Tj = jacket[knot] + share * (jacket[knot + 1] - jacket[knot])
            x = plant.advance(x, Tj, span / steps, p)
        sigma[check] = plant.supersaturation(x)
    return x, sigma


def knots(now: float, end: float) -> Array:
    """Return now, then times back from the end, leaving the jacket time to cross its range."""
    spacing = max(KNOT_SPACING, end / MOST_KNOTS)
    crossing = (JACKET_RANGE[1] - JACKET_RANGE[0]) / JACKET_RATE / 60
    return np.append(now, np.arange(end, now + crossing, -spacing)[::-1])


class Problem:
    """The objective and the constraints' margins in one vector, with its Jacobian."""

    def __init__(self, x: Array, model: Model, minutes: Array, first: float) -> None:
        self.x, self.model, self.minutes, self.first = x, model, minutes, first
        self.known: dict[tuple[str, bytes], Array] = {}  # SLSQP asks for each twice

    def values(self, free: Array) -> Array:
        if (key := ("values", free.tobytes())) not in self.known:
            self.known[key] = self._evaluate(free)
        return self.known[key]

    def jacobian(self, free: Array) -> Array:
        if (key := ("jacobian", free.tobytes())) not in self.known:
            nudged = np.array([self._evaluate(row) for row in free + NUDGE * np.eye(len(free))])
            self.known[key] = np.ascontiguousarray((nudged - self.values(free)).T / NUDGE)
        return self.known[key]

    def _evaluate(self, free: Array) -> Array:
        end, sigma = predict(self.x, self.minutes, np.append(self.first, free), self.model)
        low, high = SIGMA_RANGE
        return np.concatenate([[plant.mean_size(end)], sigma - low, high - sigma])


def optimise(x: Array, model: Model, minutes: Array, guess: Array) -> Plan:
    """Return the best plan from the state x, starting at `guess`, whose first value is kept.

    Raises ValueError if no plan is found that keeps to the window.
    """
    from scipy.optimize import minimize

    problem = Problem(x, model, minutes, guess[0])
    window = {
        "type": "ineq",
        "fun": lambda free: problem.values(free)[1:],
        "jac": lambda free: problem.jacobian(free)[1:],
    }
    best = minimize(
        lambda free: -problem.values(free)[0],
        guess[1:],
        jac=lambda free: -problem.jacobian(free)[0],
        method="SLSQP",
        bounds=[(COLDEST, WARMEST)] * (len(guess) - 1),
        constraints=window,
        options={"maxiter": MOST_ITERATIONS, "ftol": 1e-3},
    ).x
    values = problem.values(best)
    if not (np.isfinite(values).all() and values[1:].min() >= -TOLERANCE):
        raise ValueError("no plan was found that keeps to the quality window")
    return Plan(minutes, np.append(guess[0], best), float(values[0]))
