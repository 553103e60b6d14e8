"""Fit one output as a sum of K exp(-delay s) / (tau s + 1), one term for each input.

The fit minimises the simulation error, so noise on the output does not bias it and samples may
fall at any times. Gains are linear and solved for. Lags and dead times are first searched on a
grid, since a dead time has many local minima, and then refined.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.typing import NDArray

from controllers.identification.response import Array, Held, explained, regress

SEARCH_SAMPLES = 1500  # the grid search looks at no more samples than this
FIT_SAMPLES = 20_000  # nor the refinement at more than this
SIGNIFICANT = 25.0  # a term stays if it explains this many noise variances: five sigma
SPIKE = 8.0  # a sample this many standard deviations off its neighbours is left out


@dataclass(frozen=True)
class Channel:
    """From one input to one output. Times in s; each `_error` is one standard deviation."""

    gain: float = 0.0
    tau: float = 0.0
    delay: float = 0.0
    gain_error: float = 0.0
    tau_error: float = 0.0
    delay_error: float = 0.0


@dataclass(frozen=True)
class OutputFit:
    """The model of one output. An input with no effect above the noise has a gain of zero."""

    channels: list[Channel]
    rest: float  # the output with every input at rest
    drift: float  # per s
    fitted: Array  # at the times given
    rms: float
    r2: float
    noise: float  # rms of the part of the residual that changes from sample to sample
    spikes: int


@dataclass(frozen=True)
class _Model:
    """The nonlinear part of a model: which terms it has, and their lags and dead times."""

    timing: dict[int, tuple[float, float]]  # input -> (tau, delay)
    drift: bool = False
    unsettled: bool = False  # the record starts in a transient


@dataclass(frozen=True)
class _Problem:
    time: Array
    y: Array
    inputs: Sequence[Held]
    start: float

    def subset(self, rows: NDArray[np.bool_] | slice) -> "_Problem":
        return replace(self, time=self.time[rows], y=self.y[rows])

    def thinned(self, limit: int) -> "_Problem":
        return self.subset(slice(None, None, -(-len(self.time) // limit)))

    @property
    def span(self) -> float:
        return float(self.time[-1] - self.start)

    @property
    def interval(self) -> float:
        return float(np.median(np.diff(self.time)))

    def columns(self, model: _Model) -> Array:
        """The regressors: each input's response, the offset, the drift, and nuisance terms."""
        elapsed = self.time - self.start
        columns = [self.inputs[j].response(self.time, *model.timing[j]) for j in model.timing]
        columns.append(np.ones_like(elapsed))
        if model.drift:
            columns.append(elapsed)
        if model.unsettled:
            columns += [np.exp(-elapsed / tau) for tau, _ in model.timing.values()]
        for j, timing in model.timing.items():
            columns += [pulse.response(self.time, *timing) for pulse in self.inputs[j].unknown]
        return np.column_stack(columns)

    def residual(self, model: _Model) -> Array:
        return regress(self.columns(model), self.y)[1]

    def cost(self, model: _Model) -> float:
        return float(np.sum(self.residual(model) ** 2))

    def variance(self, model: _Model) -> float:
        """The residual's variance, enlarged as far as its samples repeat each other."""
        r = self.residual(model)
        floor = 1e-10 * float(np.var(self.y))  # exact data leave rounding, which is no evidence
        rho = float(np.clip(r[1:] @ r[:-1] / (r @ r + 1e-300), 0, 1 - 20 / max(len(r), 20)))
        return max(float(np.mean(r**2)) * (1 + rho) / (1 - rho), floor)

    def improves(self, larger: _Model, smaller: _Model) -> bool:
        return self.cost(smaller) - self.cost(larger) > SIGNIFICANT * self.variance(larger)


def fit_output(time: Array, y: Array, inputs: Sequence[Held]) -> OutputFit:
    """Fit `y`, sampled at the rising times `time` (s), to the inputs' deviations from rest."""
    whole = _Problem(time, y, inputs, start=float(time[0]))
    spiky = _spikes(y)
    problem = whole.subset(~spiky).thinned(FIT_SAMPLES)
    model = _simplify(problem, _extend(problem, _search(problem)))
    coefficients, residual = regress(problem.columns(model), problem.y)
    found = dict(zip(model.timing, _channels(problem, model, coefficients), strict=True))
    return OutputFit(
        channels=[found.get(j, Channel()) for j in range(len(inputs))],
        rest=float(coefficients[len(found)]),
        drift=float(coefficients[len(found) + 1]) if model.drift else 0.0,
        fitted=whole.columns(model) @ coefficients,
        rms=float(np.sqrt(np.mean(residual**2))),
        r2=explained(problem.y, residual),
        noise=float(np.std(np.diff(residual)) / np.sqrt(2)),
        spikes=int(spiky.sum()),
    )


def _spikes(y: Array) -> NDArray[np.bool_]:
    """Lone samples far from the median of their neighbours, such as a logger's -9999."""
    from scipy.ndimage import median_filter

    smooth = median_filter(y, size=5, mode="mirror")
    noise = 1.4826 * np.median(np.abs(np.diff(y))) / np.sqrt(2)
    return np.asarray(np.abs(y - smooth) > max(SPIKE * noise, 0.5 * np.ptp(smooth)))


def _search(problem: _Problem) -> _Model:
    """Start from one timing shared by all inputs. Then search each input's grid in turn."""
    coarse = problem.thinned(SEARCH_SAMPLES)
    taus = np.geomspace(problem.interval / 2, problem.span, 14)
    delays = np.r_[0.0, np.geomspace(problem.interval / 2, problem.span / 2, 47)]
    timings = list(product(taus.tolist(), delays.tolist()))
    grids = [
        np.vstack([held.response(coarse.time, tau, delays[:, None]) for tau in taus])
        for held in problem.inputs
    ]
    shared = timings[_best_shared_row(coarse.y, grids)]
    best = _refine(coarse, _Model(dict.fromkeys(range(len(grids)), shared)))
    for _ in range(4):
        before = best
        for j, grid in enumerate(grids):
            others = {k: timing for k, timing in best.timing.items() if k != j}
            timing = timings[_best_row(coarse, _Model(others), grid)]
            best = min(best, _refine(coarse, _Model(best.timing | {j: timing})), key=coarse.cost)
        if coarse.cost(best) > 0.99 * coarse.cost(before):
            break
    return _refine(problem, best)


def _best_shared_row(y: Array, grids: list[Array]) -> int:
    """The row of the grids whose responses, one for each input, explain most together."""
    responses = np.stack(grids, axis=1)
    responses -= responses.mean(axis=2, keepdims=True)
    responses /= np.maximum(np.linalg.norm(responses, axis=2, keepdims=True), 1e-150)
    gram = responses @ responses.transpose(0, 2, 1) + 1e-9 * np.eye(len(grids))
    moments = responses @ (y - y.mean())
    gains = np.linalg.solve(gram, moments[..., None])[..., 0]
    return int(np.argmax(np.sum(gains * moments, axis=1)))


def _best_row(problem: _Problem, others: _Model, candidates: Array) -> int:
    """The candidate response that explains most of what the other terms leave."""
    from scipy.linalg import orth

    columns = problem.columns(others)
    basis = orth(columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300))
    left = problem.y - basis @ (basis.T @ problem.y)
    size = np.einsum("ij,ij->i", candidates, candidates)
    new = size - np.sum((candidates @ basis) ** 2, axis=1)
    return int(np.argmax((candidates @ left) ** 2 / np.maximum(new, 1e-9 * size + 1e-300)))


def _refine(problem: _Problem, model: _Model) -> _Model:
    """Polish all lags and dead times together."""
    from scipy.optimize import least_squares

    if not model.timing:
        return model
    unit, spread = problem.interval, float(np.std(problem.y)) or 1.0

    def unpack(x: Array) -> _Model:
        timing = [(unit * float(np.exp(a)), unit * float(b - 1)) for a, b in x.reshape(-1, 2)]
        return replace(model, timing=dict(zip(model.timing, timing, strict=True)))

    # Dead times count from 1: the solver's first trust region is as large as its starting point.
    n, longest = len(model.timing), problem.span / unit
    low, high = np.tile([np.log(0.05), 1.0], n), np.tile([np.log(100 * longest), longest + 1], n)
    x = np.ravel([(np.log(tau / unit), delay / unit + 1) for tau, delay in model.timing.values()])
    solution = least_squares(
        lambda x: problem.residual(unpack(x)) / spread,
        np.clip(x, low + 1e-3, high - 1e-3),
        bounds=(low, high),
        max_nfev=60,
    )
    return unpack(solution.x)


def _extend(problem: _Problem, model: _Model) -> _Model:
    """Add a drift and a starting transient where the data clearly show them."""
    ramps = any(tau > 10 * problem.span for tau, _ in model.timing.values())
    if ramps and explained(problem.y, problem.residual(model)) > 0.99:
        return model  # an integrator, whose ramp must not pass for a drift
    options = [
        _refine(problem, replace(model, drift=drift, unsettled=unsettled))
        for drift, unsettled in [(True, False), (False, True), (True, True)]
    ]
    for option in (min(options[:2], key=problem.cost), options[2]):
        if problem.improves(option, model):
            model = option
    return model


def _simplify(problem: _Problem, model: _Model) -> _Model:
    """Drop the inputs whose effect does not stand out of the noise, the weakest first."""
    while model.timing:
        without = [
            replace(model, timing={k: timing for k, timing in model.timing.items() if k != j})
            for j in model.timing
        ]
        smaller = _refine(problem, min(without, key=problem.cost))
        if problem.improves(model, smaller):
            break
        model = smaller
    return model


def _channels(problem: _Problem, model: _Model, coefficients: Array) -> list[Channel]:
    """Each term with its standard errors, from the Jacobian of all parameters."""
    columns, slopes = problem.columns(model), []
    for gain, (j, (tau, delay)) in zip(coefficients, model.timing.items(), strict=False):
        response, time, h = problem.inputs[j].response, problem.time, 1e-4 * tau
        at = response(time, tau, delay)
        slopes.append(gain * (response(time, tau + h, delay) - at) / h)
        slopes.append(gain * (response(time, tau, delay + h) - at) / h)
    jacobian = np.column_stack([columns, *slopes])
    scale = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-150)
    _, singular, vt = np.linalg.svd(jacobian / scale, full_matrices=False)
    spread = np.linalg.norm(vt.T / np.maximum(singular, 1e-12), axis=1)
    errors = np.sqrt(problem.variance(model)) * spread / scale
    timing_errors = errors[columns.shape[1] :].reshape(-1, 2)
    return [
        Channel(float(coefficients[i]), *timing, float(errors[i]), *timing_errors[i].tolist())
        for i, timing in enumerate(model.timing.values())
    ]
