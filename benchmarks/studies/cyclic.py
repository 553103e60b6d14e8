"""The full reference tables of the SMB and CATOFIN. It takes about a quarter of an hour.

python -m benchmarks.studies.cyclic [open_loop] [closed_loop] [edge] [moves] [beds]
"""

import sys
from itertools import product

import numpy as np

from benchmarks.studies import cyclic_cases as cases
from plants.cyclic import bed, ring

CONTROLLERS = ("repetitive", "repetitive_fixed")


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def table(*headings: str) -> None:
    print()
    row(*headings)
    row(*["---"] * len(headings))


def figures(values: object, digits: int) -> str:
    return ", ".join(f"{value:.{digits}f}" for value in np.ravel(values))


def open_loop() -> None:
    table("Q_I, Q_II", "Periods", "Reference purities", "20 cells", "80 cells")
    for case in cases.SMB_OPEN_LOOP:
        ours = [figures(ring.purities(case.run(cells)), 4) for cells in (20, 80)]
        row(figures(case.flows, 1), case.periods, figures(case.purities, 4), *ours)
    table("Air", "Cycles", "Worst temperature error, K", "Conversion, selectivity", "Coke, kg")
    for air in cases.BED_OPEN_LOOP:
        reactor = air.run()
        error = np.abs(reactor.x[bed.TEMPERATURE].take(bed.THERMOCOUPLES) - air.temperatures).max()
        yields = figures([reactor.results["CONV"], reactor.results["SEL"]], 4)
        row(
            figures(air.air, 1),
            air.cycles,
            f"{error:.3f}",
            yields,
            f"{reactor.results['COKE']:.1f}",
        )


def closed_loop() -> None:
    table("Case", "Controller", "Periods to settle (reference)", "Final flows (reference)", "Alarm")
    for (name, case), controller in product(cases.SMB_CLOSED_LOOP.items(), CONTROLLERS):
        run = case.run(controller, 180)
        settled = f"{cases.settling(run, case.lead)} ({case.settling[controller]})"
        flows = f"{figures([run['Q_I'][-1], run['Q_II'][-1]], 2)} ({figures(case.flows, 2)})"
        row(name, controller, settled, flows, run["AIC.unreachable"].any())


def edge() -> None:
    case = cases.SMB_EDGE
    back = case.lead + 200
    table("Controller", "retrace", "Purities at 200", "Reported after", "Nearest", "Periods back")
    for controller, retrace in product(CONTROLLERS, (False, True)):
        run = case.run(controller, 260 if retrace else 380, {200: cases.TARGET}, retrace=retrace)
        reported = np.argmax(run["AIC.unreachable"]) - case.lead
        nearest = figures([run[f"AIC.nearest_{p}"][back - 1] for p in ("extract", "raffinate")], 4)
        purities = figures(cases.true_purities(run)[back], 4)
        row(controller, retrace, purities, reported, nearest, cases.settling(run, back))


def moves() -> None:
    """Several moves in a period: over 30 periods, and over one as in the paper's equation 13."""
    trials = [("triangle-theory start", {"moves": n}) for n in (1, 2, 3, 4, 6)]
    trials += [
        ("triangle-theory start", {"moves": n, "horizon": horizon, **efforts})
        for n, horizon in ((1, 30), (4, 1))
        for efforts in (
            {"effort_Q_I": 0.1 * scale, "effort_Q_II": 0.3 * scale} for scale in (0.5, 0.1, 0.02)
        )
    ]
    trials += [(name, {"moves": 4}) for name in ("feed to 0.2, 0.8", "H_A to 4.2")]
    table("Case", "Tuning", "Periods to settle, of 150", "Last purities")
    for name, tuning in trials:
        case = cases.SMB_CLOSED_LOOP[name]
        run = case.run("repetitive", 150, **tuning)
        shown = ", ".join(f"{key} {value:g}" for key, value in tuning.items())
        row(name, shown, cases.settling(run, case.lead), figures(cases.true_purities(run)[-1], 4))


def beds() -> None:
    step = {0: {"BED1.TIC.mode": "manual"}, 10: {"BED1.TIC.mode": "auto", **cases.HOTTER}}
    errors = []
    for factors in product((0.9, 1.1), repeat=4):
        tuning = {f"model_k{n}": factor for n, factor in enumerate(factors, 1)}
        errors.append(cases.end_point_errors(cases.run_bed(30, step, **tuning))[10:])
    table("Over the 16 signs of a 10 % error in k1 to k4", "K")
    for cycle in (7, 10, 12):
        row(f"Largest error from cycle {cycle}", f"{np.abs(errors)[:, cycle:].max():.3f}")
    row("Largest overshoot", f"{np.max(errors):.3f}")
    noisy = cases.end_point_errors(cases.run_bed(70, step, noise=True))[30:]
    row("Scatter with sensor noise (standard deviation)", figures(noisy.std(axis=0), 3))

    table("After 30 cycles at 730/730 degC", "Cycles until within 0.5 K of 690/660")
    for reset in (False, True):
        back = cases.HOTTER | ({"BED1.TIC.reset_profile": True} if reset else {})
        run = cases.run_bed(90, {0: dict.fromkeys(cases.HOTTER, 730.0), 30: back})
        off = np.abs(cases.end_point_errors(run)[30:]).max(axis=1) > 0.5
        row("with a profile reset" if reset else "without", np.flatnonzero(off)[-1] + 1)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (open_loop, closed_loop, edge, moves, beds)}
    if unknown := set(sys.argv[1:]) - set(studies):
        sys.exit(f"unknown study {unknown.pop()!r}; choose from {', '.join(studies)}")
    for chosen in sys.argv[1:] or studies:
        studies[chosen]()
