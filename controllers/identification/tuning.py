"""Pairing and PI tuning for a matrix of gains, lags and dead times, a row per output."""

from typing import NamedTuple

import numpy as np

from controllers.identification.response import Array

HIGHEST_RELATIVE_GAIN = 25.0  # above it, separate loops cannot hold their outputs apart


class PI(NamedTuple):
    """u = kp (e + integral of e / ti), with e = setpoint - measurement."""

    kp: float
    ti: float  # s


def relative_gains(K: Array) -> Array:
    """Bristol's relative gain array."""
    return np.asarray(K * np.linalg.pinv(K).T)


def simc(gain: float, tau: float, delay: float, scan: float) -> PI:
    """Skogestad's SIMC rule. Sampling adds half a scan to the dead time.

    The closed loop's time constant is the dead time, but at least a quarter of the lag and two
    scans, so that a process with no dead time gets a gain that its noise allows.
    """
    delay += scan / 2
    tau = max(tau, scan)
    closed = max(delay, tau / 4, 2 * scan)
    return PI(tau / (gain * (closed + delay)), tau)


def pair(K: Array) -> list[tuple[int, int]]:
    """(output, input) pairs with positive relative gains as near to 1 as can be."""
    from scipy.optimize import linear_sum_assignment

    rga = relative_gains(K)
    usable = rga > 1e-9
    cost = np.where(usable, np.abs(np.log(np.where(usable, rga, 1.0))), 1e6)
    pairs = zip(*linear_sum_assignment(cost), strict=True)
    return [(int(i), int(j)) for i, j in pairs if usable[i, j]]


def tune_loops(K: Array, tau: Array, delay: Array, scan: float) -> dict[tuple[int, int], PI]:
    """A PI loop for each pair: SIMC, then detuned together until they tolerate each other.

    The test is that of Luyben's biggest log modulus. Where no detuning passes it, the last pair
    is left open.
    """
    pairs = pair(K)
    while pairs:
        rows, columns = zip(*pairs, strict=True)
        plant = [matrix[np.ix_(rows, columns)] for matrix in (K, tau, delay + scan / 2)]
        alone = [simc(float(K[p]), float(tau[p]), float(delay[p]), scan) for p in pairs]
        for factor in 1.25 ** np.arange(20):
            loops = [PI(loop.kp / float(factor), loop.ti) for loop in alone]
            if _robust(plant[0], plant[1], plant[2], loops):
                return dict(zip(pairs, loops, strict=True))
        pairs.pop()
    return {}


def _robust(K: Array, tau: Array, delay: Array, loops: list[PI]) -> bool:
    """Whether the loops are stable together, with a log modulus of at most 2 dB for each."""
    n = len(loops)
    if np.linalg.matrix_rank(K) < n or relative_gains(K).max() > HIGHEST_RELATIVE_GAIN:
        return False
    lags = (tau + delay)[K != 0]
    s = 1j * np.geomspace(1e-5 / lags.max(), 100 / lags.min(), 4000)[:, None, None]
    kp, ti = np.array(loops).T
    open_loop = K * np.exp(-delay * s) / (tau * s + 1) * kp * (1 + 1 / (ti * s))
    difference = np.linalg.det(np.eye(n) + open_loop)
    phase = np.unwrap(np.angle(difference))
    stable = abs(phase[-1] - phase[0] - n * np.pi / 2) < np.pi / 2  # Nyquist, with n integrators
    return bool(stable and 20 * np.log10(np.abs(1 - 1 / difference).max()) <= 2 * n)
