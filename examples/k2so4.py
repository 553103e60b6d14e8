"""A potassium sulphate crystallizer with a compiled kernel: `softplant up examples/k2so4.py:K2SO4`.

The equations and constants are those of the `crystallization` model of pc-gym 0.1.8. Time is in
minutes, lengths in um and the concentration in g/cm3. Ranges, noise and tuning are chosen.
"""

from math import exp

import softplant as sp

State = tuple[float, float, float, float, float]

START = (1478.00986666666, 22995.8230590611, 1800863.24079725, 248516167.940593, 0.15861523304)
A, B = 0.50523693, 7.271241375  # growth depends on size as A + B L


@sp.kernel
def rates(x: State, T: float) -> State:
    mu0, mu1, mu2, mu3, c = x
    K = T + 273.15
    S = max(1000 * c - (-686.2686 + 3.579165 * K - 0.00292874 * K**2), 0.0)
    births = 0.923714966 * exp(-6754.878558 / K) * S**0.92229965554 * mu3**1.341205945
    G = 48.07514464 * exp(-4921.261419 / K) * S**1.871281405
    return (
        births,
        G * (1e4 * A * mu0 + B * mu1),
        2 * G * (1e4 * A * mu1 + B * mu2),
        3 * G * (1e4 * A * mu2 + B * mu3),
        -0.5 * 2.658 * 7.510905767 * G * (1e-8 * A * mu2 + 1e-12 * B * mu3),
    )


@sp.kernel
def along(x: State, k: State, h: float) -> State:
    return (x[0] + h * k[0], x[1] + h * k[1], x[2] + h * k[2], x[3] + h * k[3], x[4] + h * k[4])


@sp.kernel
def integrate(x: State, T: float, minutes: float) -> State:
    """Two steps of RK4."""
    h = minutes / 2
    for _ in range(2):
        k1 = rates(x, T)
        k2 = rates(along(x, k1, h / 2), T)
        k3 = rates(along(x, k2, h / 2), T)
        k4 = rates(along(x, k3, h), T)
        x = along(along(along(along(x, k1, h / 6), k2, h / 3), k3, h / 3), k4, h / 6)
    return x


class K2SO4(sp.Plant):
    """Batch cooling crystallizer for potassium sulphate."""

    step = 60.0
    speed = 60
    no_pulse_test = "a batch has no steady state"
    tags = (
        sp.measurement("mu0", "1/cm3", 0, 1e8, "Number of crystals"),
        sp.measurement("mu1", "um/cm3", 0, 1e9, "First moment of the sizes"),
        sp.measurement("mu2", "um2/cm3", 0, 1e10, "Second moment"),
        sp.measurement("mu3", "um3/cm3", 0, 1e11, "Third moment"),
        sp.measurement("c", "g/cm3", 0, 0.2, "Concentration", noise=1e-4),
        sp.actuator("T", "degC", 10, 40, "Temperature", start=39),
    )
    loops = (sp.loop("CIC", "c", "T", sp=0.13, kp=150, ti=600),)

    def start(self) -> None:
        self.x: State = START

    def advance(self, u: dict[str, float], dt: float) -> None:
        self.x = integrate(self.x, u["T"], dt / 60)

    def outputs(self, u: dict[str, float]) -> dict[str, float]:
        mu0, mu1, mu2, mu3, c = self.x
        return {"mu0": mu0, "mu1": mu1, "mu2": mu2, "mu3": mu3, "c": c}
