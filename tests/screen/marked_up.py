"""A user's plant whose every text is markup, which the screen must show as text."""

import softplant as sp

MARKUP = '<img src="x"><b>bold</b>'


class MarkedUp(sp.Plant):
    """<img src="x"><b>bold</b>"""

    step = 1.0
    tags = (
        sp.measurement("level", "<b>m</b>", 0, 4, MARKUP),
        sp.actuator("inflow", "L/s", 0, 100, MARKUP, start=25),
    )
    loops = (sp.loop("LIC", "level", "inflow", sp=1.0, description=MARKUP),)
    interlocks = (sp.Interlock("full", MARKUP, ("level",), {"inflow": 0}, above=3.8),)

    def start(self):
        self.level = 1.0

    def advance(self, u, dt):
        self.level = u["inflow"] / 25

    def outputs(self, u):
        return {"level": self.level}
