"""The iterative pulse test of Cho, Edgar and Lee (2009), for zones that each have one lag.

    tau_i dT_i/dt = -T_i + (K P)_i + drift

The first iteration pulses each input in turn. Each further one pulses Q, with P = K^-1 Q, so that
one zone moves at a time and the weak directions of an ill-conditioned K are seen too. Fitting
against the P really applied gives the paper's product K~ K directly.
"""

from dataclasses import dataclass

import numpy as np

from controllers.identification.response import Array, Held, NotIdentifiable, explained, regress

REST_WIDTHS = 2  # the rest after the pulses, in pulse widths


@dataclass(frozen=True)
class ZoneFit:
    """The fit of one iteration; rows are zones."""

    K: Array
    K_error: Array  # standard errors
    tau: Array  # s
    fitted: Array  # a column per zone
    rms: Array
    r2: Array

    @property
    def B(self) -> Array:
        return self.K / self.tau[:, None]


def pulse_directions(sizes: Array, K: Array | None = None) -> Array:
    """Row j holds the inputs' deviations during pulse j: down, up, down and so on.

    Without K, `sizes` are in the inputs' units; with K, in the outputs'.
    """
    pulses = np.diag(sizes * (-1.0) ** np.arange(1, len(sizes) + 1))
    return pulses if K is None else np.asarray(np.linalg.solve(K, pulses).T)


def fit_zones(time: Array, outputs: Array, inputs: list[Held]) -> ZoneFit:
    """For each zone, the tau whose linear fit of gains, an offset and a slope is best."""
    rows = [_fit_zone(time, y, inputs) for y in outputs.T]
    K, K_error, tau, residual = (np.array(part) for part in zip(*rows, strict=True))
    if np.linalg.cond(K) > 1e6:
        raise NotIdentifiable("the gain matrix is singular: some input has no effect of its own")
    r2 = [explained(y, r) for y, r in zip(outputs.T, residual, strict=True)]
    rms = np.sqrt(np.mean(residual**2, axis=1))
    return ZoneFit(K, K_error, tau, outputs - residual.T, rms, np.array(r2))


def _fit_zone(time: Array, y: Array, inputs: list[Held]) -> tuple[Array, Array, float, Array]:
    from scipy.optimize import minimize_scalar

    def columns(log_tau: float) -> Array:
        responses = [held.response(time, np.exp(log_tau)) for held in inputs]
        return np.column_stack([*responses, np.ones_like(time), time])

    def cost(log_tau: float) -> float:
        return float(np.sum(regress(columns(log_tau), y)[1] ** 2))

    grid = np.log(np.ptp(time) * np.geomspace(1e-3, 2, 12))
    best = int(np.clip(np.argmin([cost(x) for x in grid]), 1, len(grid) - 2))
    log_tau = minimize_scalar(cost, bounds=(grid[best - 1], grid[best + 1]), method="bounded").x
    regressors, n = columns(log_tau), len(inputs)
    coefficients, residual = regress(regressors, y)
    sigma = np.sqrt(residual @ residual / max(len(y) - n - 3, 1))
    errors = sigma * np.linalg.norm(np.linalg.pinv(regressors), axis=1)
    return coefficients[:n], errors[:n], float(np.exp(log_tau)), residual
