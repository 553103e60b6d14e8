"""The exact response of a lag with dead time to an input that is held between samples."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


class NotIdentifiable(ValueError):
    """The data do not determine the model. The message says why."""


@dataclass(frozen=True)
class Held:
    """An input's deviation from rest: zero until `time[0]`, then `level[k]` from `time[k]` on."""

    time: Array
    level: Array
    unknown: tuple["Held", ...] = ()  # pulses of unknown height, where the record is blind

    @classmethod
    def of(cls, time: Array, deviation: Array) -> Self:
        """Keep the first sample and those at which the input changes."""
        changed = np.r_[True, np.diff(deviation) != 0]
        return cls(time[changed], deviation[changed])

    def blind(self, start: float, end: float) -> Self:
        """Leave it to the fit what the input did between two times, in four equal parts."""
        edges = np.linspace(start, end, 5)
        pulses = [Held(edges[k : k + 2], np.array([1.0, 0.0])) for k in range(4)]
        return replace(self, unknown=(*self.unknown, *pulses))

    def response(self, time: Array, tau: float, delay: float | Array = 0.0) -> Array:
        """y(time) for tau dy/dt = -y + u(t - delay), from y = 0. A column of delays gives rows."""
        shifted = time - delay
        k = np.searchsorted(self.time, shifted, side="right") - 1
        started = k >= 0
        k = np.maximum(k, 0)
        decay = np.exp(-np.maximum(shifted - self.time[k], 0) / tau)
        return np.asarray(started * (self.level[k] + (self._states(tau) - self.level)[k] * decay))

    def _states(self, tau: float) -> Array:
        """y at each change: y[k+1] - a[k] y[k] = (1 - a[k]) u[k] is a bidiagonal system."""
        from scipy.linalg import solve_banded

        a = np.exp(-np.diff(self.time) / tau)
        bands = np.array([np.ones(len(self.time)), np.r_[-a, 0.0]])
        forcing = np.r_[0.0, (1 - a) * self.level[:-1]]
        return np.asarray(solve_banded((1, 0), bands, forcing, check_finite=False))


def regress(columns: Array, y: Array) -> tuple[Array, Array]:
    """The least-squares coefficients of `columns`, whatever their scales, and the residual."""
    scale = np.linalg.norm(columns, axis=0)
    scale[scale == 0] = 1.0
    coefficients = np.linalg.lstsq(columns / scale, y)[0] / scale
    return coefficients, y - columns @ coefficients


def explained(y: Array, residual: Array) -> float:
    """The share of the variance of `y` that a fit explains (R squared)."""
    variance = float(np.var(y))
    return 1 - float(np.mean(residual**2)) / variance if variance else 0.0
