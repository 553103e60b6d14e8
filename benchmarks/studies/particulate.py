"""The figures of the particulate plants: python -m benchmarks.studies.particulate"""

import time

import numpy as np

from plants.particulate import titania
from softplant.registry import load_plant
from tests.particulate import runs, sections
from tests.particulate.runs import HOUR, NEAR, STEADY, WEAK_MPC, closed_loop, pi_tuning, response


def row(*cells: object) -> None:
    texts = (f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in cells)
    print("|", " | ".join(texts), "|", flush=True)


def table(*headings: str) -> None:
    print()
    row(*headings)
    row(*["---"] * len(headings))


def cooling_policies() -> None:
    table("Policy", "r43, um", "Yield, %", "r43 with noise, 10 seeds", "Outside the window, s")
    for policy in ("linear", "supersaturation", "predictive"):
        clean, *noisy = ends = [
            runs.run("crystallizer", policy, 24, sample=HOUR, noise=seed > 0, seed=seed).final
            for seed in range(11)
        ]
        sizes = [end["report.r43"] for end in noisy]
        outside = max(end["report.outside"] for end in ends)
        spread = f"{min(sizes):.1f} to {max(sizes):.1f}"
        row(policy, clean["report.r43"], clean["report.yield"], spread, outside)


def nonlinear_against_pi() -> None:
    table("Case", "Controller", "Overshoot, %", "Settling, h", "IAE")
    cold, step = ("Cold start to 0.5", 0.5, {}), ("Steady state to 0.0707", 0.0707, STEADY)
    for (case, sp, start), label, hours, tuning in [
        (cold, "nonlinear", 30, {}),
        (cold, "pi", 30, {}),
        (cold, "nonlinear (observer started wrong)", 30, {"observer.start": "steady"}),
        (cold, "pi (matched to that)", 250, pi_tuning(0.05, 0.125)),
        (step, "nonlinear", 30, {}),
        (step, "pi (matched)", 30, pi_tuning(3, 0.97)),
    ]:
        result = closed_loop(label.split()[0], sp, hours, parameters=start, tuning=tuning)
        row(case, label, *response(result, "x0", sp))


def supervisor() -> None:
    table("Case", "Switch, h", "Settling, h", "Largest V")
    sp, alone = 0.047124, {"supervisor.policy": "mpc"}
    for case, hours, keys in [
        ("MPC", 12, {}),
        ("Fall-back alone", 12, {"tuning": {"supervisor.policy": "fallback"}}),
        ("Solver fails from 1 h", 12, {"events": [{"at": "1 h", "set": {"mpc.fail": True}}]}),
        ("Weak MPC alone, 60 h", 60, {"tuning": WEAK_MPC | alone}),
        ("Weak MPC, supervised", 12, {"tuning": WEAK_MPC}),
        ("MPC from a cold start", 20, {"parameters": {}}),
    ]:
        result = closed_loop("hybrid", sp, hours, **{"parameters": NEAR} | keys)
        switch = runs.switch_hour(result)
        row(
            case,
            "none" if switch is None else switch,
            response(result, "x0", sp)[1],
            result["V"].max(),
        )
    noisy = [closed_loop("hybrid", sp, parameters=NEAR, noise=True, seed=n) for n in range(10)]
    switches = sum(runs.switch_hour(result) is not None for result in noisy)
    print(f"\nFalse switches in ten noisy runs of 30 h: {switches}")


def lognormal_against_sections() -> None:
    table("htc", "Feed fraction", "Flow, kg/s", "Wall, K", "sigma_g", "dg, nm", "96 sections, nm")
    for htc, feed, flow, wall in [
        (12.0, 2e-3, 1e-3, 600.0),
        (12.0, 1e-3, 1.5e-3, 1200.0),
        (22.0, 1e-3, 1.5e-3, 350.0),
        (25.0, 2e-3, 1e-3, 690.0),
        (40.0, 2e-3, 1e-3, 775.0),
    ]:
        tube = titania.Tube(1.5, 0.05, htc, 2000.0, feed, flow)
        outlet = titania.outlet(wall, tube)
        sizes = 1e9 * np.array([outlet.dg, sections.outlet_size(wall, tube)])
        row(htc, feed, flow, wall, outlet.sigma_g, *sizes)


def load() -> None:
    table("Plant", "Controller", "Default speed", "Share of one core, %")
    for plant, controller, hours in [
        ("crystallizer", "predictive", 24),
        ("cooling_crystallizer", "profile", 6),
        ("continuous_crystallizer", "nonlinear", 20),
        ("continuous_crystallizer", "hybrid", 20),
        ("aerosol", "pi", 0.05),
    ]:
        runs.stepper(plant, controller).run(180)  # loads the kernels
        simulation, speed = runs.stepper(plant, controller, noise=True), load_plant(plant).speed
        began = time.process_time()
        simulation.run(hours * HOUR)
        share = (time.process_time() - began) * speed / (hours * HOUR)
        row(plant, controller, speed, round(100 * share, 2))


if __name__ == "__main__":
    cooling_policies()
    nonlinear_against_pi()
    supervisor()
    lognormal_against_sections()
    load()
