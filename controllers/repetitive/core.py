"""Repetitive control by successive linearisation (Lee, Yun, Won and Lee).

A cycle has N samples, and d means this cycle less the previous one at the same sample. Along the
previous cycle's trajectory

    dx(t+1) = A(t) dx(t) + B(t) du(t),    dy = C dx(N),    and the next cycle starts from dx(N).

Whatever repeats every cycle, model error included, cancels in the difference, so adding du to the
previous inputs gives integral action from cycle to cycle.
"""

from collections.abc import Sequence
from importlib import import_module
from typing import NamedTuple

import numpy as np

from plants.core.numerics import Array


class Step(NamedTuple):
    """The model over one sample, linearised."""

    A: Array
    B: Array


class Objective(NamedTuple):
    """|Wy (r - y)|^2 summed over the ends of `horizon` cycles, plus |Wu du|^2, within limits."""

    r: Array
    Wy: Array
    Wu: Array
    largest_move: Array
    low: Array
    high: Array
    horizon: int = 1


class CycleModel(NamedTuple):
    """A cycle, or the rest of one, linearised. C gives the outputs from the state at its end."""

    steps: Sequence[Step]
    C: Array

    def carry(self, dx: Array, du: Array) -> Array:
        """dx at the end, from dx at the start and du[sample, input]."""
        for (A, B), move in zip(self.steps, du, strict=True):
            dx = A @ dx + B @ move
        return dx

    def forecast(self, cycles: int) -> tuple[Array, Array]:
        """S and G in y = y_previous + S dx + G du, each indexed [cycle, output, column].

        y is taken at the end of this cycle and of the next ones, which repeat its inputs.
        """
        rows = [self.C]
        for _ in range(cycles - 1):
            row = rows[-1]
            for step in reversed(self.steps):
                row = row @ step.A
            rows.append(row)
        S = np.concatenate(np.cumsum(rows, axis=0))
        G: list[Array] = []
        for A, B in reversed(self.steps):
            S, G = S @ A, [S @ B, *G]
        shape = (cycles, len(self.C), -1)
        return S.reshape(shape), np.hstack(G).reshape(shape)

    def plan(self, dx: Array, y: Array, u: Array, profile: Array, goal: Objective) -> Array:
        """The best inputs [sample, input], given the previous cycle's inputs u and output y.

        Moves are counted from `profile`, which is u unless a solve was late or an operator acted.
        """
        S, G = self.forecast(goal.horizon)
        unmoved = y + S @ dx + G @ (profile - u).ravel()
        effort = np.diag(np.tile(goal.Wu, len(u)))
        du = bounded_least_squares(
            np.vstack([*(goal.Wy[:, None] * G), effort]),
            np.concatenate([*(goal.Wy * (goal.r - unmoved)), np.zeros(len(effort))]),
            np.maximum(goal.low - profile, -goal.largest_move),
            np.minimum(goal.high - profile, goal.largest_move),
        )
        return profile + du


def load_solvers() -> None:
    """SciPy is imported where it is used, since the server reads these modules for their tags."""
    import_module("scipy.optimize")


def bounded_least_squares(M: Array, b: Array, low: Array, high: Array) -> Array:
    """The v between `low` and `high`, and of their shape, that minimises |M v - b|."""
    from scipy.optimize import lsq_linear

    best: Array = lsq_linear(M, b, (low.ravel(), high.ravel()), method="bvls").x
    return best.reshape(low.shape)


class Estimate(NamedTuple):
    """A Kalman filter's mean and covariance."""

    x: Array
    P: Array

    def predicted(self, x: Array, A: Array, Q: Array) -> "Estimate":
        """After a step of the model to `x`, with Jacobian A and process covariance Q."""
        return Estimate(x, A @ self.P @ A.T + Q)

    def corrected(self, y: Array, C: Array, variance: float) -> "Estimate":
        """After the readings y = C x + noise. A bad reading, NaN, is left out."""
        good = np.isfinite(y)
        y, C = y[good], C[good]
        K = np.linalg.solve(C @ self.P @ C.T + variance * np.eye(len(y)), C @ self.P).T
        P = self.P - K @ C @ self.P
        return Estimate(self.x + K @ (y - C @ self.x), (P + P.T) / 2)
