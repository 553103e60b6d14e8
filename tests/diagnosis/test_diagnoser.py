"""The diagnoser on a plant of its own: a pipe with a valve, three flow meters and a leak."""

import numpy as np
import pytest
from pytest import approx

from controllers.diagnosis import Block, Cause, Diagnoser, Residual, Setup, publish
from controllers.diagnosis.actuators import Travel
from controllers.diagnosis.isolation import Signatures
from plants.core.faults import Fault
from plants.core.instruments import Actuator
from plants.core.tags import actuator, disturbance, measurement

VALVE = actuator("valve", "%", 0, 100, "", 50)
METERS = [measurement(name, "%", 0, 100, "", noise=0.1) for name in ("in", "middle", "out")]
LEAK = disturbance("leak", "%", 0, 100, "", 0)
SETUP = Setup(
    [Residual(meter, 0.1, 0.02) for meter in METERS],
    [Cause(VALVE, 1, quick=True), *(Cause(tag, 1) for tag in (*METERS, LEAK))],
)
SIGNATURE = {
    "valve": [1, 1, 1],
    "in": [1, 0, 0],
    "middle": [0, 1, 0],
    "out": [0, 0, 1],
    "leak": [0, 0, -1],
}


def effect(tag, size):
    return size * np.array(SIGNATURE[tag], float)


def diagnose(faults, diagnoser=None):
    """Review one block for each entry of `faults`, and return the diagnoser and its last word."""
    diagnoser, rng = diagnoser or Diagnoser.of(SETUP), np.random.default_rng(0)
    for time, fault in enumerate(faults):
        readings = 50 + sum(map(effect, fault, fault.values())) + rng.normal(0, 0.1, (10, 3))
        belief = dict(diagnoser.belief)
        model = np.tile(50 + sum(map(effect, belief, belief.values())), (10, 1))
        block = Block(time, readings, readings - model, model, {"valve": 50.0})
        diagnoser.review(Signatures(SETUP, effect, belief), block)
    return diagnoser, publish(diagnoser.findings.values(), [], str)["diagnosis"]


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ({}, ""),
        ({"in": 0.5}, ""),
        ({"valve": -3}, "valve:blocked"),
        ({"in": 3}, "in:bias"),
        ({"out": -3}, "out:bias;leak:step"),
        ({"out": 3}, "out:bias"),  # a leak cannot be negative
    ],
)
def test_it_names_the_cause_or_both_that_look_alike(fault, expected):
    diagnoser, diagnosis = diagnose([fault] * 40)
    assert diagnosis == expected
    assert {tag: diagnoser.belief[tag] for tag in fault} == approx(fault, abs=0.15)


def test_a_fading_residual_is_not_named():
    assert not diagnose([{"in": 5 * 0.9**review} for review in range(22)])[0].findings


def test_a_second_fault_is_found_and_each_clears_by_itself():
    diagnoser, diagnosis = diagnose([{"in": 3}] * 30 + [{"in": 3, "out": 2}] * 40)
    assert diagnosis == "in:bias;out:bias"
    assert diagnose([{"out": 2}] * 5, diagnoser)[1] == "out:bias"


def test_a_growing_bias_becomes_a_drift():
    assert diagnose([{"in": 0.1 * review} for review in range(70)])[1] == "in:drift"


@pytest.mark.parametrize(
    ("kind", "value"), [("blocked", None), ("backlash", 5), ("gain", 0.8), ("sluggish", 100)]
)
def test_an_actuators_kind_of_fault_is_read_from_its_travel(kind, value):
    valve, travel, named = Actuator(VALVE), Travel(), "blocked"
    faults = {kind: Fault(1, "valve", kind, value, 0, None)}
    for review in range(30):
        commands = 50 + 15 * np.sin((10 * review + np.arange(10)) / 40)
        positions = [valve.move(command, 1.0, faults) for command in commands]
        named = travel.record(VALVE, named, commands.mean(), np.mean(positions), blur=0.25)
    assert named == kind
    assert (travel.stuck_at is not None) == (kind == "blocked")
