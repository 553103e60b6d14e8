"""The peer's side of gym_peer.py, run in its own environment. Prints its rate and its end state."""

import json
import time

import numpy as np
import pcgym
from pcgym.integrator import integration_engine

START = [1478.00986666666, 22995.8230590611, 1800863.24079725, 248516167.940593, 0.15861523304]
STEPS, EPISODES = 30, 100

# As released, pcgym rebuilds its integrator at every step. Building it once is much faster.
build, built = integration_engine.discretise_model, []


def build_once(*arguments: object) -> object:
    built[:] = built or [build(*arguments)]
    return built[0]


integration_engine.discretise_model = build_once

mu0, mu1, mu2 = START[:3]
state = np.array([*START, (mu2 * mu0 / mu1**2 - 1) ** 0.5, mu1 / mu0, 15.0])
env = pcgym.make_env(
    {
        "model": "crystallization",
        "N": STEPS + 1,
        "tsim": STEPS + 1,
        "x0": state,
        "SP": {"Ln": [15.0] * (STEPS + 2)},
        "o_space": {"low": np.zeros(8), "high": np.full(8, 1e12)},
        "a_space": {"low": np.array([10.0]), "high": np.array([40.0])},
        "normalise_a": False,
        "normalise_o": False,
    }
)
cooling = [np.array([39 - 0.5 * minute]) for minute in range(STEPS)]
spent = 0.0
for _ in range(EPISODES):
    env.reset()  # not timed, since it builds the model again
    start = time.process_time()
    for action in cooling:
        observation, *_ = env.step(action)
    spent += time.process_time() - start
print(json.dumps([EPISODES * STEPS / spent, observation[:5].tolist()]))
