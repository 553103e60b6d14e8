"""Only sums and products, so that its recording gives the same bits on every machine."""

import softplant as sp


class Tank(sp.Plant):
    step = 1.0
    tags = (
        sp.measurement("level", "m", 0, 9, "Level"),
        sp.actuator("valve", "", 0, 1, "Feed", 0.1),
    )
    loops = (sp.loop("LIC", "level", "valve"),)
    level = 1.0

    def advance(self, inputs, dt):
        self.level += dt * (inputs["valve"] - 0.1 * self.level)

    def outputs(self, inputs):
        return {"level": self.level}
