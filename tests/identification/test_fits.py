"""Fits and tuning against closed-form responses."""

import numpy as np
import pytest

from controllers.identification.response import Held, NotIdentifiable
from controllers.identification.tuning import pair, relative_gains, simc, tune_loops
from softplant.identify.model import identify_record
from softplant.identify.record import Record, Spelling
from tests.identification.exact import DELAY, PULSES, TAU, K, csv_text, respond

TIME = np.arange(0, 400.0)
PULSE = [(0, 20, 2.0), (0, 200, -2.0)]
U, Y = respond(TIME, PULSE, 1.5, 30.0, 7.3)
NOISE = np.random.default_rng(1).normal(0, 0.02, Y.shape)


def fit(time, u, y):
    inputs = [f"u{j + 1}" for j in range(u.shape[1])]
    outputs = [f"y{i + 1}" for i in range(y.shape[1])]
    text = csv_text(",".join(["time", *inputs, *outputs]), time, u + 10, y + 50)
    return identify_record(Record(text, Spelling()), inputs, outputs)


def assert_model(model, K, tau, delay, within):
    for field, true in [("gain", K), ("tau", tau), ("delay", delay)]:
        np.testing.assert_allclose(model.matrix(field), true, rtol=within)


def test_the_response_is_exact_at_any_time():
    time = np.sort(np.random.default_rng(0).uniform(0, 400, 200))
    response = Held.of(TIME, U[:, 0]).response(time, 30.0, 7.3)
    np.testing.assert_allclose(response, respond(time, PULSE, 1, 30.0, 7.3)[1][:, 0], atol=1e-12)


def test_exact_data_give_the_exact_model_with_a_dead_time_between_samples():
    model = fit(TIME, U, Y)
    assert_model(model, 1.5, 30, 7.3, within=1e-4)
    assert model.notes == []


@pytest.mark.parametrize("seed", [1, 2])
def test_wood_berry_within_five_percent_from_noisy_uneven_samples(seed):
    rng = np.random.default_rng(seed)
    time = np.union1d(rng.uniform(0, 24_000, 4000), [at for _, at, _ in PULSES])
    u, y = respond(time, PULSES)
    assert_model(fit(time, u, y + rng.normal(0, 0.01, y.shape)), K, TAU, DELAY, within=0.05)


def test_inputs_may_move_at_the_same_time_if_independently():
    rng, time = np.random.default_rng(3), np.arange(0, 24_000, 30.0)
    steps = [(j, at, rng.normal(0, 0.1)) for j in (0, 1) for at in range(600, 24_000, 900)]
    u, y = respond(time, steps)
    assert_model(fit(time, u, y + rng.normal(0, 0.01, y.shape)), K, TAU, DELAY, within=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_a_random_matrix_with_long_dead_times_is_found(seed):
    rng, time = np.random.default_rng(seed), np.arange(0, 3000, 5.0)
    true = [rng.uniform(*span, (1, 3)) for span in [(1, 3), (20, 100), (20, 90)]]
    steps = [(j, 5 * rng.integers(10, 550), rng.choice([-1, 1])) for j in 3 * [0, 1, 2]]
    u, y = respond(time, steps, *true)
    assert_model(fit(time, u, y + rng.normal(0, 0.01, y.shape)), *true, within=0.05)


def test_a_coarsely_rounded_output_is_not_taken_for_an_input():
    text = csv_text("Time,row,valve,Residence time", TIME, TIME + 1, U, np.round(Y * 8) / 8)
    model = identify_record(Record(text, Spelling()), [], [])
    assert [signal.name for signal in model.inputs + model.outputs] == ["valve", "Residence time"]


@pytest.mark.parametrize(
    ("flaw", "remark"),
    [
        (0.004 * TIME[:, None], "drifts by 0.004"),
        (2 * np.exp(-TIME[:, None] / 30), ""),
        (np.where(TIME[:, None] % 97 == 50, 80, 0), "4 spike(s)"),
    ],
    ids=["drift", "unsettled start", "spikes"],
)
def test_flaws_in_the_output_do_not_reach_the_model(flaw, remark):
    model = fit(TIME, U, Y + NOISE + flaw)
    assert_model(model, 1.5, 30, 7.3, within=0.05)
    assert remark in " ".join(model.notes)


def test_a_step_inside_a_gap_does_not_shift_the_dead_time():
    kept = (TIME < 190) | (TIME > 240)
    model = fit(TIME[kept], U[kept], (Y + NOISE)[kept])
    assert_model(model, 1.5, 30, 7.3, within=0.05)
    assert "u1 moved unseen between 189 s and 241 s." in model.notes


def test_an_input_with_no_effect_gets_no_gain():
    other = (TIME[:, None] // 70) % 2
    gains = fit(TIME, np.c_[U, other], Y + NOISE).matrix("gain")
    assert gains.tolist() == [[pytest.approx(1.5, 0.01), 0]]


def test_standard_errors_match_the_scatter_between_records():
    noises = np.random.default_rng(5).normal(0, 0.1, (25, *Y.shape))
    channels = [fit(TIME, U, Y + noise).fits[0].channels[0] for noise in noises]
    scores = np.array(
        [
            [
                (c.gain - 1.5) / c.gain_error,
                (c.tau - 30) / c.tau_error,
                (c.delay - 7.3) / c.delay_error,
            ]
            for c in channels
        ]
    )
    np.testing.assert_allclose(np.sqrt(np.mean(scores**2, axis=0)), 1, atol=0.4)


def test_a_closed_loop_is_noticed():
    u, y, state = np.zeros_like(U), np.zeros_like(Y), 0.0
    for k, t in enumerate(TIME):
        y[k] = state + NOISE[k, 0]
        u[k] = 2 * ((t > 100) - y[k])
        state += (1.5 * u[k, 0] - state) / 30
    assert "a loop seems to have been closed" in " ".join(fit(TIME, u, y).notes)


@pytest.mark.parametrize(
    ("u", "y", "message"),
    [
        (0 * U, Y, "u1 never changes"),
        (np.c_[U, -2 * U], Y, "u1, u2 always move together"),
        (U, NOISE, "y1 shows no response"),
        (U, np.cumsum(U, axis=0) / 100 + NOISE, "integrates"),
        (U[:190], np.cumsum(U[:190], axis=0) / 50 + NOISE[:190], "integrates"),
        (U[15:25], Y[15:25], "y1 has 10 good samples"),
    ],
)
def test_data_that_cannot_tell_a_model_say_why(u, y, message):
    with pytest.raises(NotIdentifiable, match=message):
        fit(TIME[: len(u)], u, y)


def test_simc_for_a_process_ruled_by_dead_time():
    tuning = simc(gain=2.0, tau=10.0, delay=5.0, scan=0.0)
    assert (tuning.kp, tuning.ti) == (0.5, 10.0)


def test_pairing_follows_the_relative_gains():
    assert relative_gains(K)[0, 0] == pytest.approx(1 / (1 - 18.9 * 6.6 / (12.8 * 19.4)))
    assert pair(K) == [(0, 0), (1, 1)]
    assert pair(K[:, ::-1]) == [(0, 1), (1, 0)]


def test_outputs_that_cannot_be_moved_apart_get_one_loop():
    assert len(tune_loops(np.array([[1.0, 2.0], [1.0, 2.0]]), TAU, DELAY, scan=1.0)) == 1
