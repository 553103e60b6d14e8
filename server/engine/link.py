"""The controller's link, which the `delay` and `loss` faults act on."""

from typing import Any

from plants.core.faults import LINK
from plants.core.rig import Rig

SILENT_SCANS = 20  # a faulty link that delivers nothing for this long trips the watchdog


class Link:
    def __init__(self) -> None:
        self.in_flight: list[tuple[int, dict[str, Any]]] = []  # (step of arrival, answer)
        self.silent = 0  # answers sent since one arrived

    @property
    def dead(self) -> bool:
        return self.silent > SILENT_SCANS

    def send(self, answer: dict[str, Any], rig: Rig) -> None:
        faults = rig.faults.on.get(LINK, {})
        self.silent += 1
        if (loss := faults.get("loss")) and rig.fault_rng.random() < loss.value:
            return
        steps = round(faults["delay"].value / rig.dt) if "delay" in faults else 0
        self.in_flight.append((rig.steps + steps, answer))

    def arrivals(self, step: int) -> list[dict[str, Any]]:
        """Take out the answers that have arrived. They drop any older ones that they overtook."""
        due = [i for i, (arrival, _) in enumerate(self.in_flight) if arrival <= step]
        if not due:
            return []
        arrived = [self.in_flight[i][1] for i in due]
        del self.in_flight[: due[-1] + 1]
        self.silent = 0
        return arrived
