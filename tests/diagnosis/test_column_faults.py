"""Each kind of fault on the ammonia column is named, and a healthy column is left alone."""

import pytest
from pytest import approx

from benchmarks.studies import diagnosis as diagnosis_study
from tests.ammonia.runs import column, inject, next_diagnosis


@pytest.mark.parametrize("seed", range(len(diagnosis_study.DEADLINES)))
def test_the_first_runs_of_the_study(seed):
    trial = diagnosis_study.trial(seed)
    assert trial.in_time, trial


def test_no_false_diagnosis_while_setpoints_and_feed_move():
    assert diagnosis_study.healthy(seed=1, hours=0.5) == []


def test_fouling_is_named_together_with_the_bypass_and_comes_with_evidence():
    sim = column(seed=1)
    inject(sim, "ua_factor", "step", -0.1)
    assert next_diagnosis(sim, within=900) == "BV:blocked;ua_factor:step"
    (finding,) = sim.command("get_diagnosis")["findings"]
    evidence = {row["residual"]: row["value"] for row in finding["evidence"]}
    assert evidence.keys() == {"TI1", "TE"}
    assert evidence["TI1"] == approx(-5.6, abs=0.5)
    assert sim["ua_factor.estimate"] == approx(0.9, abs=0.01)
    sim.step()
    assert "diagnosis.fault" in [alarm["id"] for alarm in sim.command("list_alarms")]


@pytest.mark.parametrize(
    ("tag", "kind", "value"),
    [("FT2", "bias", 160), ("TI2", "frozen", None), ("TI2", "noise", 3), ("TO4", "dropout", 0.3)],
)
def test_a_faulty_sensor_is_not_taken_for_its_valve_and_clears(tag, kind, value):
    sim = column(seed=2)
    sim.run(20)
    repair = inject(sim, tag, kind, value)
    assert next_diagnosis(sim, within=60) == f"{tag}:{kind}"
    repair()
    assert next_diagnosis(sim, within=90) == ""


def test_a_valve_that_moves_again_is_renamed_from_blocked_to_backlash():
    sim = column(mode="cascade", seed=1)
    inject(sim, "FV1", "backlash", 4)
    assert next_diagnosis(sim, within=120) == "FV1:blocked"
    assert next_diagnosis(sim, within=300) == "FV1:backlash"


def test_a_biased_feed_thermocouple_is_not_taken_for_a_feed_change():
    sim = column(seed=3)
    inject(sim, "TF", "bias", 5)
    assert next_diagnosis(sim, within=900) == "TF:bias"


def test_two_faults_at_once():
    sim = column(seed=4)
    inject(sim, "activity2", "step", -0.2)
    inject(sim, "TI4", "bias", 3)
    assert next_diagnosis(sim, within=900) == "TI4:bias;activity2:step"


def test_absurd_readings_do_not_stop_the_controller():
    sim = column(seed=5)
    inject(sim, "TI3", "bias", 1e9)
    inject(sim, "FT1", "bias", -1e9)
    inject(sim, "PT", "frozen", 0)
    sim.run(200)
    assert "PT:frozen" in sim["diagnosis"]
    assert sim["NH3.true"] > 0
