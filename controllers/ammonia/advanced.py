"""PI loops under an optimiser, with fault diagnosis and control during repair."""

from collections.abc import Mapping
from typing import Any

from controllers.ammonia.monitor import MONITOR_TAGS, Monitor
from controllers.ammonia.optimizer import OPTIMIZER_TAGS, Optimizer
from controllers.ammonia.optimum import Limits, optimum
from controllers.base import Image
from controllers.pid_loops import PidLoops
from plants.ammonia.beds import steady_cells
from plants.ammonia.tags import DESIGN


class Advanced(PidLoops):
    """The PI loops, with activity estimates, an optimiser, diagnosis and control during repair."""

    tags = (*MONITOR_TAGS, *OPTIMIZER_TAGS)

    def start(self) -> None:
        super().start()
        self.monitor = Monitor()
        self.optimizer = Optimizer()

    def warm_up(self) -> None:
        best = optimum(self.monitor.twin.column.design, DESIGN, 683.0, Limits(), steady_cells)
        if best:
            best.column.advance(best.run, best.inlets, best.column.outlets[-1], 1.0)

    def scan(self, image: Image) -> Mapping[str, Any]:
        outputs = self.monitor.scan(image)
        outputs |= self.optimizer.scan(image, self.monitor, reviewed=bool(outputs))
        probes = self.monitor.probes()
        for name, loop in self.loops.items():
            (sensor,), (valve,) = loop.loop.measurements, loop.loop.actuators
            pv = self.monitor.value(image, sensor)
            outputs |= loop.scan(image, outputs.get(f"{name}.sp"), pv, track=valve in probes)
        return outputs | probes
