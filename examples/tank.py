"""A plant of your own. Run it with `softplant up examples/tank.py:Tank`."""

from math import sqrt

import softplant as sp


class Tank(sp.Plant):
    """A tank that a pump fills and a hole drains."""

    class Parameters(sp.Parameters):
        area: float = sp.parameter(2.0, "m2", "Cross-section", gt=0)

    step = 1.0
    speed = 10
    tags = (
        sp.measurement("level", "m", 0, 4, "Level", noise=0.002),
        sp.actuator("inflow", "L/s", 0, 100, "Pump", start=30, lag=2, safe=0),
        sp.disturbance("outlet", "L/s", 0, 60, "Outflow at a level of 1 m", start=30),
    )
    loops = (sp.loop("LIC", "level", "inflow", sp=1.0, kp=80, ti=60),)
    interlocks = (
        sp.Interlock("overflow", "The tank is full", ("level",), {"inflow": 0}, above=3.8),
    )

    def start(self) -> None:
        self.level = 1.0

    def advance(self, u: dict[str, float], dt: float) -> None:
        net = u["inflow"] - u["outlet"] * sqrt(self.level)
        self.level = max(self.level + dt * net / 1000 / self.p.area, 0.0)

    def outputs(self, u: dict[str, float]) -> dict[str, float]:
        return {"level": self.level}
