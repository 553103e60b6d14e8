"""The ring of eight chromatography columns in a simulated moving bed, by finite volumes.

Each component has a liquid concentration c and an adsorbed one q (g/cm3) along each column:

    dq/dt = k (H c - q)
    dc/dt = -v dc/dz + D d2c/dz2 - (1 - eps)/eps dq/dt
    v c - D dc/dz = v c_in at the inlet,  dc/dz = 0 at the outlet

Columns are numbered by position from the desorbent port, two to a zone. Lee, Yun, Won and Lee
give the layout but no dimensions, so the constants here are chosen or calibrated.
"""

import math
from collections.abc import Sequence

import numpy as np

from plants.core.numerics import kernel
from plants.core.runge_kutta import Array, rk4

COLUMNS = 8  # paper
LENGTH = 10.0  # cm, chosen
SECTION = 5.0  # cm2, chosen
VOIDAGE = 0.4  # chosen
DISPERSION = 0.05  # cm2/s, chosen
UPTAKE = 0.097  # 1/s, mass-transfer rate; calibrated to the paper's edge of reachable purity
H_A, H_B = 3.0, 1.5  # Henry constants: the paper's, and chosen
FEED = 0.5  # g/cm3 of each component, paper
Q_FEED = 18.0  # mL/min, calibrated with UPTAKE
Q_IV = 18.0  # mL/min, chosen
PERIOD = 120  # s between port switches, chosen

PHASE_RATIO = (1 - VOIDAGE) / VOIDAGE

A, B = 0, 1  # components: A is strongly held and leaves in the extract
LIQUID, SOLID = 0, 1
EXTRACT, RAFFINATE = 0, 1
DRAWN_AFTER = (1, 5)  # the columns, counted from 0, whose outlets are the two products
FED_BEFORE = 4


def zone_flows(Q_I: float, Q_II: float) -> Array:
    """The flow through each column, in mL/min."""
    Q_III = Q_II + Q_FEED
    return np.array([Q_I, Q_I, Q_II, Q_II, Q_III, Q_III, Q_IV, Q_IV])


def product_flows(Q_I: float, Q_II: float) -> Array:
    """Extract and raffinate, in mL/min."""
    return np.array([Q_I - Q_II, Q_II + Q_FEED - Q_IV])


def purities(products: Array) -> Array:
    """A's share of the extract and B's of the raffinate, from amounts by [component, product]."""
    return np.diag(products) / products.sum(axis=0)  # type: ignore[no-any-return]


def velocity(Q: Array) -> Array:
    """Interstitial velocity in cm/s, from flow in mL/min."""
    return Q / (60 * VOIDAGE * SECTION)


@kernel
def _rates(z: Array, flows: tuple[Array, Array], component: tuple[float, float, float]) -> Array:
    """dz/dt, where z is one component's c and q in every cell, then its two outlets' integrals."""
    (Q, v), (c_feed, H, k) = flows, component
    dz = np.empty(len(z))
    cells = (len(z) - 2) // (2 * COLUMNS)
    x, dx = z[:-2].reshape(2, COLUMNS, cells), dz[:-2].reshape(2, COLUMNS, cells)
    per_length, last = cells / LENGTH, cells - 1
    for j in range(COLUMNS):
        inflow = min(Q[j - 1], Q[j]) * x[LIQUID, j - 1, last]
        if j == FED_BEFORE:
            inflow += Q_FEED * c_feed
        entering = v[j] * inflow / Q[j]
        c = x[LIQUID, j, 0]
        behind = 2 * c - x[LIQUID, j, 1]  # makes the first face central; the rest are upwind
        for i in range(cells):
            ahead = x[LIQUID, j, min(i + 1, last)]
            face = (5 * c + 2 * ahead - behind) * (1 / 6) if i < last else c
            leaving = v[j] * face - DISPERSION * per_length * (ahead - c)
            uptake = k * (H * c - x[SOLID, j, i])
            dx[SOLID, j, i] = uptake
            dx[LIQUID, j, i] = (entering - leaving) * per_length - PHASE_RATIO * uptake
            entering, behind, c = leaving, c, ahead
    dz[-2], dz[-1] = x[LIQUID, DRAWN_AFTER[EXTRACT], last], x[LIQUID, DRAWN_AFTER[RAFFINATE], last]
    return dz


@kernel
def _integrate(
    z: Array, flows: tuple[Array, Array], component: tuple[float, float, float], dt: float, n: int
) -> Array:
    for _ in range(n):
        z = rk4(_rates, z, dt, flows, component)
    return z


class Ring:
    """The contents of the columns, clean at first, and the product collected since the switch."""

    def __init__(self, cells: int = 20, H_B: float = H_B, uptake: float = UPTAKE) -> None:
        self.H_B, self.uptake = H_B, uptake
        self.state = np.zeros((2, 2, COLUMNS, cells))  # [component, phase, column, cell]
        self.collected = np.zeros((2, 2))  # g, [component, product]
        self.volume = np.zeros(2)  # mL of each product
        self._longest_step = 0.5 * min(1.0, 20 / cells) ** 2  # s; dispersion sets the limit

    def advance(
        self, Q_I: float, Q_II: float, feed: Sequence[float], H_A: float, duration: float
    ) -> None:
        """Run for `duration` seconds with the ports where they are."""
        steps = math.ceil(duration / self._longest_step)
        Q, drawn = zone_flows(Q_I, Q_II), product_flows(Q_I, Q_II) / 60
        flows = Q, velocity(Q)
        for x, collected, c_feed, H in zip(
            self.state, self.collected, feed, (H_A, self.H_B), strict=True
        ):
            component = float(c_feed), float(H), self.uptake
            z = _integrate(
                np.concatenate((x.ravel(), (0, 0))), flows, component, duration / steps, steps
            )
            x[:] = z[:-2].reshape(x.shape)
            collected += drawn * z[-2:]
        self.volume += drawn * duration

    def switch(self) -> Array:
        """Move the ports on by a column. Returns the period's mean concentrations, as `outlets`."""
        mean = self.collected / self.volume
        self.state = np.roll(self.state, -1, axis=2)
        self.collected, self.volume = np.zeros((2, 2)), np.zeros(2)
        return mean

    @property
    def outlets(self) -> Array:
        """The concentrations now leaving, in g/cm3 by [component, product]."""
        return self.state[:, LIQUID, DRAWN_AFTER, -1]
