"""The lysozyme batch: its physics, its alarms and the two simple policies."""

import numpy as np
import pytest

from plants.core.errors import Refused
from plants.particulate import crystallizer
from tests.particulate.runs import HOUR, run, stepper


def constant_jacket(temperature):
    events = [{"at": 0, "set": {"jacket": temperature}}]
    return run("crystallizer", "none", 24, sample=60, events=events)


def assert_batch(result, r43, mu0, C, sigma_range, tolerance):
    ends = [result[f"{tag}.true"][-1] for tag in ("r43", "mu0", "C")]
    assert ends == pytest.approx([r43, mu0, C], rel=tolerance)
    sigma = result["sigma.true"]
    assert (sigma.min(), sigma.max()) == pytest.approx(sigma_range, rel=tolerance)


@pytest.fixture(scope="module")
def linear():
    return run("crystallizer", "linear", 24, sample=60)


def test_kinetics():
    model = crystallizer.CrystallizerParameters().constants()
    B, *_, G = crystallizer.rates(np.array([0.0, 0, 0, 0, 0, 50, 10, 0]), 10.0, model)
    assert crystallizer.solubility(15.0) == pytest.approx(8.086475)
    assert [B, G, model.lag] == pytest.approx([6.4720, 1.70033e-5, 5.507], rel=1e-4)


def test_protein_is_conserved(linear):
    assert linear["C.true"] + 6048 * linear["mu3.true"] == pytest.approx(50, abs=1e-9)


def test_the_distribution_has_the_moments(linear):
    n, axis = np.array(linear.final["distribution"]), linear.tags["distribution"].axis
    r = np.linspace(axis.low, axis.high, len(n)) * 1e-4
    moments = [4 * n @ r**k for k in range(5)]
    assert moments == pytest.approx([linear.final[f"mu{k}.true"] for k in range(5)], rel=1e-3)


def test_linear_cooling(linear):
    assert_batch(linear, 115.99, 6035, 19.194, (1.780, 2.511), 0.005)
    assert (linear["batch.state"][-1], linear["report.outside"][-1]) == ("done", 0)
    assert set(linear["alarms"]) == {""}


def test_constant_supersaturation():
    result = run("crystallizer", "supersaturation", 24, sample=60)
    assert_batch(result, 141.33, 2583, 26.167, (1.822, 2.250), 0.01)


def test_a_constant_jacket():
    assert_batch(constant_jacket(11), 125.03, 2198, 32.838, (1.822, 2.286), 0.005)


def test_leaving_the_window_is_alarmed_and_reported():
    result = constant_jacket(4)
    assert_batch(result, 93.99, 11507, 9.013, (1.024, 2.737), 0.005)
    left = result["time"][result["sigma.true"] < 1.73][0]
    alarmed = result["time"][result["alarms"] == "sigma.low"][0]
    assert 240 <= alarmed - left <= 360
    assert result.final["report.outside"] == pytest.approx(24 * HOUR - left, abs=60)


def test_too_high_a_supersaturation_is_alarmed():
    sim = stepper("crystallizer", "none", parameters={"C0": 60, "T0": 4})
    sim.run(300)
    assert sim["alarms"] == "sigma.high"


def test_changes_of_mode_are_bumpless_and_auto_reaches_its_setpoint():
    sim = stepper("crystallizer", "linear")
    sim.write("TIC.mode", "manual")
    sim.write("jacket", 12)
    for mode in ("auto", "cascade", "auto"):
        sim.run(HOUR)
        before = sim["jacket"]
        sim.write("TIC.mode", mode)
        sim.run(60)
        assert sim["jacket"] == pytest.approx(before)
    sim.write("TIC.sp", 9)
    sim.run(HOUR)
    assert sim["T.true"] == pytest.approx(9, abs=0.01)


def test_a_command_between_scans_is_not_taken_for_a_stuck_jacket():
    sim = stepper("crystallizer", "linear", noise=True)
    sim.write("TIC.mode", "manual")
    sim.run(30)
    sim.write("jacket", 5)
    sim.run(HOUR)
    assert not sim.engine.alarms.changes


def test_a_vessel_too_quick_for_the_step_is_refused():
    with pytest.raises(Refused, match="must be 1 min or more"):
        stepper("crystallizer", "none", parameters={"M": 0.1})
