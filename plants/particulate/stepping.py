"""Integration over an interval that may be longer than the equations allow in one step."""

import math
from collections.abc import Callable
from typing import Any

import numba

from plants.core.numerics import Array, rk4


def _integrate(
    rates: Callable[..., Any], x: Array, dt: float, most: float, u: float, p: Any
) -> Array:
    """Return x after dt, in equal RK4 steps no longer than `most`. Inlined, as `rk4` is."""
    steps = math.ceil(dt / most - 1e-9)
    for _ in range(steps):
        x = rk4(rates, x, dt / steps, u, p)
    return x


integrate: Callable[..., Array] = numba.njit(inline="always")(_integrate)
