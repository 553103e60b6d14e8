"""The plant with no code, against closed-form step responses."""

from pathlib import Path

import numpy as np
import pytest

import softplant
from plants.core.errors import Refused
from server.engine.offline import Offline
from softplant.files.config import read_config
from tests.identification.exact import respond

EXAMPLES = Path(__file__).parents[2] / "examples"


def open_loop(parameters, duration, events=()):
    scenario = {"plant": "linear", "controller": "none", "noise": False, "duration": duration}
    return softplant.simulate({**scenario, "parameters": parameters, "events": list(events)})


def test_the_default_is_the_wood_berry_column():
    events = [{"at": 100, "set": {"R": 2.05}}, {"at": 1000, "set": {"S": 1.61}}]
    run = open_loop({}, 5000, events)
    _, y = respond(run["time"], [(0, 100, 0.1), (1, 1000, -0.1)])
    np.testing.assert_allclose(np.c_[run["xD"] - 96, run["xB"] - 0.5], y, atol=1e-8)


@pytest.mark.parametrize(("tau", "delay"), [(3.0, 0.0), (3.0, 2.37), (0.05, 0.3), (0.0, 1.25)])
def test_a_dead_time_need_not_be_a_whole_number_of_steps(tau, delay):
    parameters = {"K": [[2]], "tau": [[tau]], "delay": [[delay]], "step": 0.5}
    run = open_loop(parameters, 20, [{"at": 1, "set": {"u1": 3}}])
    _, y = respond(run["time"], [(0, 1, 3)], 2, tau or 1e-9, delay)
    np.testing.assert_allclose(run["y1"], y[:, 0], atol=1e-7)


def test_the_example_holds_both_compositions_against_a_change_of_feed():
    sim = Offline(read_config(EXAMPLES / "wood_berry.toml").plants[0].load())
    sim.write("F", 2.65)
    sim.write("AIC1.sp", 96.5)
    sim.run(20_000)
    assert [sim["xD.true"], sim["xB.true"]] == pytest.approx([96.5, 0.5], abs=0.03)
    moves = np.linalg.solve([[12.8, -18.9], [6.6, -19.4]], [0.5 - 3.8 * 0.2, -4.9 * 0.2])
    assert [sim["R"] - 1.95, sim["S"] - 1.71] == pytest.approx(moves, abs=0.01)


def wired(*loops):
    return {"loops": [{"name": f"C{k}", "kp": 1, **loop} for k, loop in enumerate(loops)]}


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"K": 2}, "K must be a list of rows"),
        ({"K": [[2]]}, "K needs tau"),
        ({"K": [[1, 2]], "tau": [[1], [2]]}, r"tau must have 1 row\(s\)"),
        ({"K": [[1]], "tau": [[-1]]}, r"tau\[1\]\[1\]"),
        ({"K": [[1]], "tau": [[1]], "delay": [[1e9]], "step": 1}, "raise `step`"),
        ({"inputs": ["xD", "S"]}, "'xD' is used twice"),
        ({"inputs": [{"name": "R", "start": 5, "high": 1}, "S"]}, "start between them"),
        (wired({"pv": "xd", "out": "R"}), "did you mean 'xD'"),
        (wired({"pv": "xD", "out": "R"}, {"pv": "xB", "out": "R"}), "free input 'R'"),
    ],
)
def test_a_mistake_is_named(parameters, message):
    with pytest.raises(Refused, match=message):
        open_loop(parameters, 10)
