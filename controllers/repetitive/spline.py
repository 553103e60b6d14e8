"""The controller's model of the SMB ring: cubic spline collocation with a far-side boundary.

The states are c and q at equally spaced knots. A zero gradient at the outlet would bend so coarse
a spline out of shape, so the spline runs on to a point far beyond it, where slope and curvature
vanish. With the flows fixed the equations are linear, and a matrix exponential solves them.

A state is an array [component, entry]. The entries are c at every knot of the ring, q likewise,
the grams collected in each product since the switch, and a constant 1 that carries the feed.
"""

from typing import NamedTuple

import numpy as np

from controllers.repetitive.core import CycleModel, Step
from plants.core.numerics import Array
from plants.cyclic import ring

FAR_SIDE = 10 * ring.LENGTH  # cm beyond the outlet
NUDGE = 1e-3  # mL/min, for forward differences
COLLECTED, ONE = slice(-3, -1), -1


class Column(NamedTuple):
    """Linear maps from (c at the knots, c_in)."""

    transport: Array  # to -v dc/dz + D d2c/dz2 at the knots
    outlet: Array  # to c_out


def column(v: float, n: int) -> Column:
    """Collocate a column of n intervals at the velocity v (cm/s)."""
    h, d, D = ring.LENGTH / n, FAR_SIDE, ring.DISPERSION
    c, c_in = np.eye(n + 1, n + 2), np.eye(n + 2)[-1]
    left = 4 * np.eye(n + 1) + np.eye(n + 1, k=1) + np.eye(n + 1, k=-1)
    left[0, :2], left[n, n] = (1, 0), 2 + h / d
    right = np.vstack([v / D * (c[0] - c_in), 3 * (c[2:] - c[:-2]) / h, 3 * (c[n] - c[n - 1]) / h])
    s = np.linalg.solve(left, right)  # slopes
    inner = 6 * (c[1:] - c[:-1]) / h**2 - (4 * s[:-1] + 2 * s[1:]) / h
    w = np.vstack([inner, -2 * s[n] / d])  # curvatures
    return Column(-v * s + D * w, c[n] - D / v * s[n])


def _liquid(u: Array, n: int) -> tuple[Array, Array]:
    """Join the columns: maps from (every c, c_feed) to their transport and to product g/s."""
    Q, knots = ring.zone_flows(*u), n + 1
    size = ring.COLUMNS * knots
    by_velocity = {v: column(v, n) for v in set(ring.velocity(Q))}
    transport, outlet = np.zeros((size, size + 1)), np.zeros((ring.COLUMNS, size + 1))
    transport_in, outlet_in = np.zeros((size, ring.COLUMNS)), np.zeros(ring.COLUMNS)
    for j, v in enumerate(ring.velocity(Q)):
        own, maps = slice(j * knots, (j + 1) * knots), by_velocity[v]
        transport[own, own], transport_in[own, j] = maps.transport[:, :-1], maps.transport[:, -1]
        outlet[j, own], outlet_in[j] = maps.outlet[:-1], maps.outlet[-1]
    # c_in = mixing c_out + feed, and c_out itself depends a little on c_in.
    mixing = np.roll(np.diag(np.minimum(Q, np.roll(Q, 1)) / Q), -1, axis=1)
    known = mixing @ outlet
    known[ring.FED_BEFORE, -1] = ring.Q_FEED / Q[ring.FED_BEFORE]
    c_in = np.linalg.solve(np.eye(ring.COLUMNS) - mixing * outlet_in, known)
    c_out = (outlet + outlet_in[:, None] * c_in)[list(ring.DRAWN_AFTER)]
    return transport + transport_in @ c_in, ring.product_flows(*u)[:, None] / 60 * c_out


class SplineRing(NamedTuple):
    """The ring over one period, which begins with the switch. u is [sample, (Q_I, Q_II)]."""

    H_A: float = ring.H_A
    feed: tuple[float, float] = (ring.FEED, ring.FEED)
    intervals: int = 8

    @property
    def _knots(self) -> int:
        return ring.COLUMNS * (self.intervals + 1)

    def clean(self) -> Array:
        """The state of empty columns."""
        x = np.zeros((2, 2 * self._knots + 3))
        x[:, ONE] = 1
        return x

    def period(self, u: Array) -> Array:
        """Each component's matrix from the state at one period's end to that at the next."""
        whole = self._sample(u[0], len(u), switch=True)
        for flows in u[1:]:
            whole = self._sample(flows, len(u), switch=False) @ whole
        return whole

    def steady(self, u: Array) -> Array:
        """The state at the end of a period in the cyclic steady state."""
        M, x = self.period(u), self.clean()
        own, fed = M[:, :ONE, :ONE], M[:, :ONE, ONE:]
        x[:, :ONE] = np.linalg.solve(np.eye(own.shape[-1]) - own, fed)[..., 0]
        return x

    def linearised(self, x: Array, u: Array) -> tuple[Array, CycleModel]:
        """Run a period from x. Returns its last state and the model along the way."""
        from scipy.linalg import block_diag

        steps = []
        for t, flows in enumerate(u):
            M = self._sample(flows, len(u), switch=t == 0)
            nudged = [apply(self._sample(f, len(u), t == 0), x) for f in flows + NUDGE * np.eye(2)]
            x = apply(M, x)
            B = np.column_stack([(other - x).ravel() / NUDGE for other in nudged])
            steps.append(Step(block_diag(*M), B))
        return x, CycleModel(steps, _purity_gradient(x))

    def _sample(self, flows: Array, samples: int, switch: bool) -> Array:
        """Each component's transition matrix over one of a period's samples."""
        from scipy.linalg import expm

        transport, drawn = _liquid(flows, self.intervals)
        knots, size = self._knots, 2 * self._knots + 3
        c, q = slice(0, knots), slice(knots, 2 * knots)
        F = np.zeros((2, size, size))
        for f, H, c_feed in zip(F, (self.H_A, ring.H_B), self.feed, strict=True):
            f[q, c], f[q, q] = ring.UPTAKE * H * np.eye(knots), -ring.UPTAKE * np.eye(knots)
            f[c] = -ring.PHASE_RATIO * f[q]
            for rows, block in ((c, transport), (COLLECTED, drawn)):
                f[rows, c] += block[:, :-1]
                f[rows, ONE] = block[:, -1] * c_feed
        M: Array = expm(F * (ring.PERIOD / samples))
        if switch:  # what was at position j + 1 acts from position j, and collection starts afresh
            for phase in (c, q):
                M[..., phase] = np.roll(M[..., phase], self.intervals + 1, axis=-1)
            M[..., COLLECTED] = 0
        return M


def apply(M: Array, x: Array) -> Array:
    """Multiply each component's state by its matrix."""
    return (M @ x[..., None])[..., 0]


def purities(x: Array) -> Array:
    """Of the extract and raffinate collected."""
    return ring.purities(x[:, COLLECTED])


def _purity_gradient(x: Array) -> Array:
    """d(purities)/dx, with x flattened."""
    C = np.zeros((2, *x.shape))
    for product, (purity, total) in enumerate(
        zip(purities(x), x[:, COLLECTED].sum(0), strict=True)
    ):
        C[product, :, COLLECTED][:, product] = (np.eye(2)[product] - purity) / total
    return C.reshape(2, -1)
