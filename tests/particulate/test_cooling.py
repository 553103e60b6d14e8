"""The cooling crystallizer of equation (2.15), under its profile controller."""

import numpy as np
import pytest

from tests.particulate.runs import run


@pytest.mark.parametrize(("exponent", "size", "c"), [(1, 0.6953, 943.53), (3, 1.1270, 951.42)])
def test_cooling_profiles(exponent, size, c):
    result = run("cooling_crystallizer", "profile", 6, sample=60, tuning={"TIC.exponent": exponent})
    assert result["mu1.true"][-1] / result["mu0.true"][-1] == pytest.approx(size, rel=0.005)
    assert result["c.true"][-1] == pytest.approx(c, abs=0.05)
    assert result.final["report.c"] == result["c.true"][-1]

    liquid = 1 - 4 / 3 * np.pi * result["mu3.true"]
    assert liquid * result["c.true"] + 1770 * (1 - liquid) == pytest.approx(1030, abs=1e-6)


def test_with_no_jacket_the_heat_of_crystallization_stays_in_the_slurry():
    result = run("cooling_crystallizer", "none", 6, sample=600, parameters={"K": 1e-12})
    crystals = 1770 * 4 / 3 * np.pi * result["mu3.true"]
    assert crystals[-1] > 1
    assert 1300 * 3 * (result["T.true"] - 308.15) == pytest.approx(50 * crystals, abs=1e-3)


def test_feedback_makes_up_for_poor_heat_transfer():
    def worst_error(kp):
        keys = {"parameters": {"K": 3}, "tuning": {"TIC.kp": kp}, "noise": True, "sample": 60}
        result = run("cooling_crystallizer", "profile", 6, **keys)
        assert set(result["alarms"]) == {""}
        return np.abs(result["T.true"] - result["TIC.sp"]).max()

    assert worst_error(2) < worst_error(0) / 2
