"""Constrained linear MPC about a steady state of the continuous crystallizer.

    minimise    h (z_1.z_1 + ... + z_(N-1).z_(N-1) + R (u_0^2 + ... + u_(N-1)^2)) + z_N.P z_N
    subject to  |u_k| <= umax

With the states written out in terms of the moves, this is least squares within bounds.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controllers.particulate.lyapunov import target_at
from plants.core.numerics import Array
from plants.particulate.moments import Groups


class Settings(NamedTuple):
    k: int  # the target: which moment, its value, and the model
    value: float
    groups: Groups
    period: float  # h, hours
    horizon: int  # N
    weight: float  # R
    terminal: bool  # without P, z_N counts like the other states
    umax: float


@lru_cache(maxsize=8)
def _least_squares(s: Settings) -> tuple[Array, Array]:
    """Return G and H such that the cost is |G u + H z_0|^2, less a constant."""
    from scipy.linalg import expm

    target = target_at(s.k, s.value, s.groups)
    held = expm(s.period * np.vstack([np.column_stack([target.A, target.B]), np.zeros(6)]))
    Ad, Bd = held[:5, :5], held[:5, 5]
    stage = np.sqrt(s.period) * np.eye(5)
    last = np.linalg.cholesky(target.P).T if s.terminal else stage

    z = np.eye(5, s.horizon + 5, s.horizon)  # z_k as a linear map of (u, z_0)
    rows = [np.sqrt(s.period * s.weight) * np.eye(s.horizon, s.horizon + 5)]
    for k in range(s.horizon):
        z = Ad @ z
        z[:, k] += Bd
        rows.append((last if k == s.horizon - 1 else stage) @ z)
    triangle = np.linalg.qr(np.vstack(rows)).R[: s.horizon]
    return triangle[:, : s.horizon], triangle[:, s.horizon :]


def first_move(z: Array, settings: Settings) -> float:
    """Return u_0. Raises ArithmeticError if the solver does not converge."""
    from scipy.optimize import lsq_linear

    G, H = _least_squares(settings)
    bounds, most = (-settings.umax, settings.umax), 10 * settings.horizon
    solution = lsq_linear(G, -H @ z, bounds, method="bvls", max_iter=most)
    if not (solution.success and np.isfinite(solution.x).all()):
        raise ArithmeticError(solution.message)
    return float(solution.x[0])
