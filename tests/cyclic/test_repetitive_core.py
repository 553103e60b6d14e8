import numpy as np
import pytest
from scipy.optimize import minimize

from controllers.repetitive import spline
from controllers.repetitive.core import CycleModel, Estimate, Objective, Step

RNG = np.random.default_rng(3)
MODEL = CycleModel(
    [Step(RNG.normal(0, 0.4, (4, 4)), RNG.normal(size=(4, 2))) for _ in range(3)],
    RNG.normal(size=(2, 4)),
)
X, U = RNG.normal(size=4), RNG.uniform(-0.5, 0.5, (3, 2))


def cycles(x, u, count):
    """Simulate MODEL's system with an offset that repeats: each cycle's last state and output."""
    ends = []
    for _ in range(count):
        for (A, B), inputs in zip(MODEL.steps, u, strict=True):
            x = A @ x + B @ inputs + 0.3
        ends.append((x, MODEL.C @ x - 2))
    return ends


def test_the_plan_is_the_optimum_of_the_simulated_cost_within_the_limits():
    ((x, y),) = cycles(X, U, 1)
    ones = np.ones(2)
    goal = Objective(y + 9, np.array([3.0, 1.0]), 0.5 * ones, 0.4 * ones, -0.6 * ones, ones, 5)
    profile = U + 0.05

    def cost(flat):
        u = flat.reshape(U.shape)
        errors = [goal.Wy * (goal.r - end) for _, end in cycles(x, u, goal.horizon)]
        return np.square(errors).sum() + np.square(goal.Wu * (u - profile)).sum()

    bounds = [(max(-0.6, u - 0.4), min(1, u + 0.4)) for u in profile.ravel()]
    best = minimize(cost, profile.ravel(), bounds=bounds, tol=1e-14).x
    assert any(u in limits for u, limits in zip(best, bounds, strict=True))
    assert MODEL.plan(x - X, y, U, profile, goal).ravel() == pytest.approx(best, abs=1e-4)


def test_the_difference_between_cycles_is_carried_across_the_boundary():
    ((x1, _),) = cycles(X, U, 1)
    ((x2, _),) = cycles(x1, U + 0.2, 1)
    assert MODEL.carry(x1 - X, np.full_like(U, 0.2)) == pytest.approx(x2 - x1)


def test_the_filter_weighs_by_variance_and_skips_bad_readings():
    prior = Estimate(np.array([1.0, 5.0]), np.diag([3.0, 2.0]))
    x, P = prior.corrected(np.array([2.0, np.nan]), np.eye(2), 1.0)
    assert x == pytest.approx([1.75, 5.0])
    assert np.diag(P) == pytest.approx([0.75, 2.0])
    assert prior.corrected(np.full(2, np.nan), np.eye(2), 1.0).x == pytest.approx(prior.x)


def test_the_linearised_ring_forecasts_the_full_model():
    model, u = spline.SplineRing(), np.array([[58.0, 35.0], [62.0, 34.0]])
    du, x = np.array([[0.02, -0.01], [0.01, 0.02]]), model.steady(u)
    _, G = model.linearised(x, u)[1].forecast(10)
    before, period = spline.purities(x), model.period(u + du)
    for gain in G:
        x = spline.apply(period, x)
        assert gain @ du.ravel() == pytest.approx(spline.purities(x) - before, abs=3e-6)
