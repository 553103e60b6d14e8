"""Ways to run the particulate plants in tests, and measures of a response."""

from concurrent.futures import Executor, Future

import numpy as np

import softplant
from server.engine.offline import Offline
from softplant.files.scenario import load_scenario

HOUR = 3600


def _scenario(plant, controller, hours, keys):
    return {
        "plant": plant,
        "controller": controller,
        "duration": hours * HOUR,
        "noise": False,
    } | keys


def run(plant, controller, hours, **keys):
    """Run a scenario, by default without noise."""
    result = softplant.simulate(_scenario(plant, controller, hours, keys))
    assert result.failure is None
    return result


def stepper(plant, controller, **keys):
    """A simulation to step by hand."""
    scenario = load_scenario(_scenario(plant, controller, 1, keys))
    return Offline(scenario.spec, scenario.events)


def response(result, tag, sp):
    """Return overshoot in % of sp, the last hour outside 2 % of it, and the IAE in hours."""
    hours, error = result["time"] / HOUR, result[f"{tag}.true"] - sp
    settling = hours[np.abs(error) > 0.02 * sp].max(initial=0.0)
    return 100 * error.max() / sp, settling, np.trapezoid(np.abs(error), hours)


class SlowWorker(Executor):
    """Stands in for the real-time thread pool: each job takes `scans` scans of this simulation."""

    def __init__(self, simulation, scans):
        self.simulation, self.scans, self.pending = simulation, scans, []
        simulation.host.executor = self

    def submit(self, work, *args):
        self.pending.append((self.simulation.engine.scan + self.scans, Future(), work, args))
        return self.pending[-1][1]

    def run(self, seconds):
        engine = self.simulation.engine
        for _ in range(round(seconds / engine.dt)):
            while self.pending and self.pending[0][0] <= engine.scan:
                _, future, work, args = self.pending.pop(0)
                if future.set_running_or_notify_cancel():
                    future.set_result(work(*args))
            self.simulation.step()
