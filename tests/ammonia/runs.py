"""Ways to drive the column in tests."""

import numpy as np

from controllers.ammonia.optimizer import LOOPS
from tests.offline import offline

INLETS = [f"TI{bed}.true" for bed in "1234"]
OUTLETS = [f"TO{bed}.true" for bed in "1234"]


def column(controller="advanced", mode=None, **keys):
    sim = offline("ammonia", controller=controller, **keys)
    for loop in LOOPS if mode else ():
        sim.write(f"{loop}.mode", mode)
    return sim


def inject(sim, tag, kind, value=None):
    """Returns a function that clears the fault."""
    fault = sim.command("inject_fault", tag=tag, kind=kind, value=value)
    return lambda: sim.command("clear_fault", id=fault["id"])


def record(sim, seconds, *tags):
    """A row for each step, a column for each tag."""
    rows = []
    for _ in range(round(seconds / sim.engine.dt)):
        sim.step()
        rows.append([sim[tag] for tag in tags])
    return np.array(rows)


def next_diagnosis(sim, within):
    """Run until the diagnosis changes, and return it."""
    before, deadline = sim["diagnosis"], sim["time"] + within
    while sim["diagnosis"] == before:
        assert sim["time"] < deadline, f"the diagnosis is still {before!r} after {within} s"
        sim.step()
    return sim["diagnosis"]
