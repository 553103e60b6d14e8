import math

from pytest import approx

from controllers.pid import Gains, Pid

PI = Gains(kp=2, ti=10)


def drive(pid, gains, errors, applied=50.0):
    outputs = []
    for error in errors:
        outputs.append(applied := pid.update(0.0, -error, gains, 1.0, applied))
    return outputs


def test_it_follows_the_textbook_law():
    assert drive(Pid(0, 100), PI, [1, 1, 1, 0]) == approx([52.2, 52.4, 52.6, 50.6])


def test_it_leaves_a_limit_as_soon_as_the_error_turns():
    outputs = drive(Pid(0, 100), PI, [10] * 1000 + [-1])
    assert outputs[-2] == 100
    assert outputs[-1] == approx(100 - 20 - 2.2)


def test_the_rate_limit_holds_and_does_not_wind_up():
    outputs = drive(Pid(0, 100), PI._replace(rate_limit=1), [10] * 5 + [0] * 6)
    assert outputs == approx([51, 52, 53, 54, 55, 54, 53, 52, 51, 50, 50])


def test_the_derivative_is_filtered_and_ignores_the_setpoint():
    pid, gains = Pid(-1e6, 1e6), Gains(kp=1, td=100)
    pid.update(0, 0, gains, 0.01, 0)
    assert pid.update(5, 0, gains, 0.01, 0) == approx(5)
    assert pid.update(5, 1, gains, 0.01, 5) == approx(4 - 10, rel=0.01)  # not 4 - 10,000
    ramped = [pid.update(0, 1 + 0.1 * k, gains, 1, 0) + 1 + 0.1 * k for k in range(200)]
    assert ramped[-1] == approx(-100 * 0.1)


def test_tracking_and_retuning_are_bumpless():
    pid = Pid(0, 100)
    assert pid.update(0, -5, PI, 1, 30, track=True) == 30
    assert pid.update(0, -5, PI, 1, 30) == approx(31)
    assert pid.update(0, -5, Gains(kp=8), 1, 31) == approx(31)


def test_it_holds_on_nan_and_resumes_without_a_bump():
    outputs = drive(Pid(0, 100), PI, [1, math.nan, math.nan, 10, 10])
    assert outputs == approx([52.2, 52.2, 52.2, 52.2, 54.2])
