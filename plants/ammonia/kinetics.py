"""Rate of N2 + 3 H2 = 2 NH3 on an iron catalyst.

Equilibrium is Gillespie and Beattie's (1930); fugacities and rate law are Dyson and Simon's (1968).
T is in K and P in bar. X is the fraction of the feed's nitrogen that has reacted.
"""

from math import exp, log10, sqrt

from plants.core.numerics import kernel

# Mole fractions of the feed (Vinatoru, normalised). The rest is methane and argon.
Y_N2 = 0.2120
Y_H2 = 0.6360
Y_NH3 = 0.0212

CP = 33.2  # kJ/(K kmol of feed)
HEAT_OF_REACTION = 54500.0  # kJ released per kmol of NH3
ADIABATIC_RISE = 2 * Y_N2 * HEAT_OF_REACTION / CP  # K per unit of X

BAR_PER_ATM = 1.01325


@kernel
def equilibrium_constant(T: float) -> float:
    """Ka of 1/2 N2 + 3/2 H2 = NH3, in 1/atm."""
    exponent = -2.691122 * log10(T) - 5.519265e-5 * T + 1.848863e-7 * T * T + 2001.6 / T + 2.6899
    return float(10.0**exponent)


@kernel
def fugacity_coefficients(T: float, P: float) -> tuple[float, float, float]:
    """Those of N2, H2 and NH3."""
    p = P / BAR_PER_ATM
    gN = 0.93431737 + 3.101804e-4 * T + 2.95896e-4 * p - 2.707279e-7 * T * T + 4.775207e-7 * p * p
    gA = 0.1438996 + 2.028538e-3 * T - 4.487672e-4 * p - 1.142945e-6 * T * T + 2.761216e-7 * p * p
    gH = exp(
        p * exp(0.541 - 3.8402 * T**0.125)
        - p * p * exp(-15.98 - 0.1263 * sqrt(T))
        + 300 * exp(-5.941 - 0.011901 * T) * (exp(-p / 300) - 1)
    )
    return gN, gH, gA


@kernel
def mole_fractions(X: float) -> tuple[float, float, float]:
    """Those of N2, H2 and NH3."""
    moles = 1 - 2 * Y_N2 * X
    xN = Y_N2 * (1 - X) / moles
    xH = (Y_H2 - 3 * Y_N2 * X) / moles
    xA = max((Y_NH3 + 2 * Y_N2 * X) / moles, 1e-4)
    return xN, xH, xA


@kernel
def rate(T: float, X: float, P: float) -> float:
    """Ammonia formed, in kmol/h per m3 of fully effective catalyst."""
    p = P / BAR_PER_ATM
    gN, gH, gA = fugacity_coefficients(T, P)
    xN, xH, xA = mole_fractions(X)
    fN, fH, fA = gN * xN * p, gH * xH * p, gA * xA * p
    k = 8.849e14 * exp(-170560 / (8.314 * T))
    ratio = fH * sqrt(fH) / fA
    return 2 * k * (equilibrium_constant(T) ** 2 * fN * ratio - 1 / ratio)
