"""A controller of your own, for the tank: see tank_on_off.toml."""

import softplant as sp


class OnOff(sp.Controller):
    """Switches the pump at the edges of a band around the setpoint."""

    tags = (sp.tuning("band", "Half the width of the band", 0.05, "m", 0, 1),)

    def scan(self, image: sp.Image) -> dict[str, float]:
        error = image.setpoint("LIC") - image["level"]
        if abs(error) > image["band"]:  # false for a Bad reading, so the pump then holds
            return {"inflow": 80 if error > 0 else 0}
        return {}
