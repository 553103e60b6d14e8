"""One adiabatic catalyst bed: as steady plug flow, and as a row of cells that store heat.

Along a bed, z from 0 to 1, dX/dz = S rate(T, X) with S = (effective catalyst, m3) / (2 y_N2 F).
Each function takes the gas at the inlet (T_in, X_in) and fills the arrays T and X, which hold the
inlet and then the outlet of each cell.
"""

from math import exp

import numpy as np
from numpy.typing import NDArray

from plants.ammonia.kinetics import ADIABATIC_RISE, rate
from plants.core.numerics import kernel

CELLS = 6
STEPS_PER_CELL = 7  # of Runge-Kutta, in plug flow

Array = NDArray[np.float64]


@kernel
def adiabatic_limit(T_in: float, X_in: float, P: float) -> float:
    """The conversion at which a gas that keeps its own heat reaches equilibrium."""
    low, high = -0.05, 0.7
    for _ in range(26):
        X = (low + high) / 2
        if rate(T_in + ADIABATIC_RISE * (X - X_in), X, P) > 0:
            low = X
        else:
            high = X
    return low


@kernel
def plug_flow(T: Array, X: Array, T_in: float, X_in: float, S: float, P: float) -> None:
    """The steady bed without mixing, by the classical Runge-Kutta method."""
    # At a trickle of gas the equation is stiff. No step may carry the gas past equilibrium.
    limit = adiabatic_limit(T_in, X_in, P)
    low, high = min(X_in, limit), max(X_in, limit)
    h = S / (CELLS * STEPS_PER_CELL)
    T[0], X[0] = T_in, X_in
    x = X_in
    for cell in range(1, CELLS + 1):
        for _ in range(STEPS_PER_CELL):
            slope = mean_slope = 0.0
            for reach, weight in ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6)):
                trial = min(max(x + reach * h * slope, low), high)
                slope = rate(T_in + ADIABATIC_RISE * (trial - X_in), trial, P)
                mean_slope += weight * slope
            x = min(max(x + h * mean_slope, low), high)
        T[cell], X[cell] = T_in + ADIABATIC_RISE * (x - X_in), x


@kernel
def cell_conversion(T_mean: float, X_in: float, S: float, P: float) -> float:
    """What one cell adds to X. The exponential form is stable at any flow."""
    g = S / CELLS * rate(T_mean, X_in, P)
    s = (g - S / CELLS * rate(T_mean, X_in + 1e-5, P)) / 1e-5
    return g if s <= 1e-9 else g * (1 - exp(-s)) / s


@kernel
def advance_cells(
    T: Array, X: Array, T_in: float, X_in: float, S: float, P: float, turnover: float
) -> None:
    """One Euler step. `turnover` is the heat capacity of the gas that passes, over a cell's."""
    T[0], X[0] = T_in, X_in
    upstream = T_in
    for cell in range(1, CELLS + 1):
        own = T[cell]
        dX = cell_conversion((upstream + own) / 2, X[cell - 1], S, P)
        T[cell] = own + turnover * (upstream - own + ADIABATIC_RISE * dX)
        X[cell] = X[cell - 1] + dX
        upstream = own


@kernel
def steady_cells(T: Array, X: Array, T_in: float, X_in: float, S: float, P: float) -> None:
    """The cells at rest: each one's heat balance is solved in turn, by the secant method."""
    T[0], X[0] = T_in, X_in
    for cell in range(1, CELLS + 1):
        upstream = own = T[cell - 1]
        move = surplus = dX = 0.0
        for _ in range(50):
            dX = cell_conversion((upstream + own) / 2, X[cell - 1], S, P)
            before, surplus = surplus, upstream - own + ADIABATIC_RISE * dX
            if abs(surplus) < 1e-10:
                break
            slope = -1.0 if move == 0 else min((surplus - before) / move, -0.3)
            move = -surplus / slope
            own += move
        T[cell], X[cell] = own, X[cell - 1] + dX
