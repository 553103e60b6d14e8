"""The chemistry, the steady states and the optima, against a separate prototype's figures."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from controllers.ammonia.optimum import Limits, optimum
from plants.ammonia import kinetics
from plants.ammonia.beds import steady_cells
from plants.ammonia.column import Design, Operation, exchanger
from plants.ammonia.steady import once_through, steady_state

BUILT, DESIGN = Design(), Operation()
COLD = Operation(feed_temperature=550.0)
SPENT = Operation(activities=(0.5, 1, 1, 1))
NO_QUENCH = Operation(flows=(18860, 0, 1900, 600))
LOW_LOAD = Operation(flows=[0.7207 * flow for flow in DESIGN.flows])


def assert_state(state, inlets, outlets, conversion, production):
    assert state.inlets == approx(inlets, abs=0.3)
    assert state.column.outlets == approx(outlets, abs=0.3)
    assert state.column.conversion == approx(conversion, abs=0.0005)
    assert state.production == approx(production, abs=5)


def test_chemistry_at_700_kelvin():
    assert kinetics.equilibrium_constant(700.0) == approx(0.008806, rel=1e-3)
    assert kinetics.fugacity_coefficients(700.0, 150.0) == approx(
        (1.0731, 1.0427, 0.9434), rel=1e-3
    )
    assert kinetics.rate(700.0, 0.0, 150.0) == approx(283.15, rel=1e-3)
    assert kinetics.rate(700.0, 0.1, 150.0) == approx(74.21, rel=1e-3)


@pytest.mark.parametrize(("T", "X"), [(683.0, 0.4040), (753.0, 0.2329), (800.0, 0.1497)])
def test_equilibrium_conversion(T, X):
    assert brentq(lambda x: kinetics.rate(T, x, 150.0), 0, 0.9) == approx(X, abs=0.0005)


def test_design_point_meets_the_paper():
    state = steady_state(BUILT, DESIGN)
    assert_state(state, (683, 717, 734, 753), (740.7, 748.4, 757.7, 776.1), 0.1711, 1767)
    per_main_feed = state.column.conversion * sum(DESIGN.flows) / DESIGN.flows[0]
    assert per_main_feed == approx(0.221, abs=0.0005)


def test_design_point_of_the_cell_model():
    state = steady_state(BUILT, DESIGN, steady_cells)
    assert_state(state, (682.9, 716.1, 733.2, 752.4), (739.7, 747.6, 757.0, 775.9), 0.1709, 1765)


def test_cold_feed_puts_the_column_out():
    state = steady_state(BUILT, COLD)
    assert_state(state, (573.2, 576.6, 579.5, 583.6), (580.9, 582.1, 584.4, 591.9), 0.0345, 356)


@pytest.mark.parametrize(
    ("run", "inlets", "outlets", "conversion", "production", "bypass"),
    [
        (COLD, (714.5, 729.5, 747.8), (740.7, 745.1, 752.8, 772.6), 0.1719, 1775, 0.014),
        (NO_QUENCH, (740.7, 758.6, 774.2), (740.7, 777.8, 780.2, 786.5), 0.1680, 1522, 0.247),
        (SPENT, (694.0, 714.9, 737.2), (714.0, 727.6, 741.4, 770.0), 0.1623, 1676, 0.138),
        (LOW_LOAD, (732.8, 753.4, 769.8), (759.1, 769.6, 774.9, 781.0), 0.1780, 1325, 0.380),
    ],
)
def test_inlet_held_by_the_bypass(run, inlets, outlets, conversion, production, bypass):
    state = once_through(BUILT, run, 683.0)
    assert_state(state, (683, *inlets), outlets, conversion, production)
    assert state.bypass() == approx(bypass, abs=0.005)


def test_the_papers_loss_of_a_quarter_at_near_normal_conversion():
    normal, low = (once_through(BUILT, run, 683.0) for run in (DESIGN, LOW_LOAD))
    assert low.production / normal.production == approx(0.75, abs=0.003)
    assert low.column.conversion == approx(normal.column.conversion, rel=0.05)


@pytest.mark.parametrize("run", [DESIGN, COLD, SPENT, NO_QUENCH, LOW_LOAD])
def test_the_product_carries_off_all_the_heat_of_reaction(run):
    column = steady_state(BUILT, run).column
    _, product = exchanger(BUILT, run, column.outlets[-1])
    heat = kinetics.ADIABATIC_RISE * column.conversion
    assert product - run.feed_temperature == approx(heat, abs=0.01)


@pytest.mark.parametrize("flow", [18860.0, 5000.0, 200.0, 1.0])
def test_plug_flow_agrees_with_a_stiff_solver_down_to_a_trickle(flow):
    S = BUILT.effectiveness * BUILT.volumes[0] / (2 * kinetics.Y_N2 * flow)

    def slope(_, X):
        return [S * kinetics.rate(683 + kinetics.ADIABATIC_RISE * X[0], X[0], 150.0)]

    exact = solve_ivp(slope, (0, 1), [0.0], method="Radau", rtol=1e-8, atol=1e-10).y[0, -1]
    state = once_through(BUILT, Operation(flows=(flow, 0, 0, 0)), 683.0)
    assert state.column.X[0, -1] == approx(exact, abs=1e-4)


@pytest.mark.parametrize(("name", "edge"), [("feed_temperature", 557.5), ("pressure", 138.6)])
def test_where_the_lit_state_is_lost(name, edge):
    below, above = (replace(DESIGN, **{name: edge + offset}) for offset in (-0.5, 0.5))
    assert steady_state(BUILT, below, steady_cells).column.conversion < 0.085
    assert steady_state(BUILT, above, steady_cells).column.conversion > 0.14


@pytest.mark.parametrize(("feed", "states"), [(561.5, 3), (562.5, 1)])
def test_where_the_column_relights(feed, states):
    run = Operation(feed_temperature=feed)
    inlets = np.arange(560.0, 780.0)
    surplus = [once_through(BUILT, run, T, steady_cells).surplus(run.bypass) for T in inlets]
    assert np.count_nonzero(np.diff(np.sign(surplus))) == states


@pytest.mark.parametrize(
    ("run", "limits", "inlet", "production"),
    [
        (DESIGN, Limits(), 704.5, 1802.7),
        (DESIGN, Limits(inlets={0: 683.0}), 683.0, 1779.0),
        (DESIGN, Limits(flows={1: 0.0}), 682.9, 1773.2),
        (SPENT, Limits(), 693.9, 1726.3),
        (DESIGN, Limits(flows={0: 13202.0}), 705.9, 1790.1),
    ],
)
def test_optimum(run, limits, inlet, production):
    best = optimum(BUILT, run, 683.0, limits)
    assert best.production == approx(production, abs=3)
    assert best.inlets[0] == approx(inlet, abs=2)
    assert sum(best.run.flows) == approx(24360, abs=2)
    assert max(best.column.outlets) <= 800
    assert best.run.bypass >= 0.099


def test_optimum_with_a_fixed_bypass_is_a_lit_steady_state():
    best = optimum(BUILT, DESIGN, 683.0, Limits(bypass=0.3))
    assert steady_state(BUILT, best.run).inlets == approx(best.inlets, abs=0.3)


def test_no_optimum_where_the_limits_contradict():
    assert optimum(BUILT, DESIGN, 683.0, Limits(inlets={0: 750.0}, bed_temperature=740.0)) is None
