"""The quicker closed-loop cases. `python -m benchmarks.studies.cyclic` runs them all."""

import numpy as np
import pytest

from benchmarks.studies.cyclic_cases import (
    ON_TARGET,
    SMB_CLOSED_LOOP,
    SMB_EDGE,
    TARGET,
    settling,
    true_purities,
)


@pytest.mark.parametrize(
    ("name", "controller", "periods"),
    [
        ("triangle-theory start", "repetitive", 64),
        ("feed to 0.3, 0.7", "repetitive_fixed", 68),
        ("H_A to 4.2", "repetitive", 54),
    ],
)
def test_the_purities_settle_at_the_reference_pace_and_flows(name, controller, periods):
    case = SMB_CLOSED_LOOP[name]._replace(lead=40)
    run = case.run(controller, periods)
    assert settling(run, case.lead) <= 1.3 * case.settling[controller]
    assert (run["Q_I"][-1], run["Q_II"][-1]) == pytest.approx(case.flows, abs=0.3)
    assert np.abs(np.diff(run["Q_I"])).max() <= 2 + 1e-9
    assert np.abs(np.diff(run["Q_II"])).max() <= 0.5 + 1e-9
    assert not run["AIC.unreachable"].any()


def test_setpoints_beyond_the_edge_are_reported_and_can_be_withdrawn():
    case = SMB_EDGE._replace(lead=40)
    run = case.run("repetitive_fixed", 65, {30: TARGET})
    last = case.lead + 29
    assert true_purities(run)[last, 0] == pytest.approx(0.978, abs=0.001)
    assert true_purities(run)[last, 1] < 0.906
    assert run["AIC.unreachable"][last]
    assert run["AIC.nearest_raffinate"][last] == pytest.approx(0.9075, abs=0.002)
    assert not run["AIC.unreachable"][last + 1 :].any()
    assert settling(run, last) is not None
    assert (run["Q_I"][-1], run["Q_II"][-1]) == pytest.approx(ON_TARGET, abs=0.3)


def test_two_moves_in_a_period_settle_sooner_than_one():
    case = SMB_CLOSED_LOOP["triangle-theory start"]
    run = case.run("repetitive", 50, moves=2)
    assert settling(run, case.lead) < case.settling["repetitive"]
