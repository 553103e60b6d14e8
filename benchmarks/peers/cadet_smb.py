"""The SMB ring in CADET-Core, for `smb_peer`. It runs in the peer's own environment.

Reads the case as JSON from its argument, and prints the last period's purities and the CPU
seconds of the solve. Units are cm, s and g.
"""

import json
import sys
import time
from pathlib import Path

import cadet_core
import numpy as np
from cadet import Cadet

COLUMNS = 8
FEED, DESORBENT, EXTRACT, RAFFINATE = range(COLUMNS, COLUMNS + 4)


def column(case):
    return {
        "unit_type": "LUMPED_RATE_MODEL_WITHOUT_PORES",
        "ncomp": 2,
        "nbound": [1, 1],
        "col_length": case["length"],
        "cross_section_area": case["section"],
        "total_porosity": case["voidage"],
        "col_dispersion": case["dispersion"],
        "init_c": [0.0, 0.0],
        "init_q": [0.0, 0.0],
        "adsorption_model": "LINEAR",
        "adsorption": {
            "is_kinetic": 1,
            "lin_ka": [case["uptake"] * H for H in case["henry"]],
            "lin_kd": [case["uptake"]] * 2,
        },
        "discretization": {
            "use_analytic_jacobian": 1,
            "reconstruction": "WENO",
            "weno": {"boundary_model": 0, "weno_eps": 1e-10, "weno_order": 3},
            **case["discretization"],
        },
    }


def inlet(concentrations, periods):
    sections = {f"sec_{n:03}": {"const_coeff": concentrations} for n in range(periods)}
    return {"unit_type": "INLET", "ncomp": 2, "inlet_type": "PIECEWISE_CUBIC_POLY", **sections}


def connections(case, shift):
    """The pipes when the desorbent enters column `shift`."""
    Q = np.array(case["flows"]) / 60
    unit = [(j + shift) % COLUMNS for j in range(COLUMNS)]
    pipes = [(unit[j - 1], unit[j], min(Q[j - 1], Q[j])) for j in range(COLUMNS)]
    pipes += [
        (DESORBENT, unit[0], Q[0] - Q[7]),
        (unit[1], EXTRACT, Q[1] - Q[2]),
        (FEED, unit[4], Q[4] - Q[3]),
        (unit[5], RAFFINATE, Q[5] - Q[6]),
    ]
    rows = [[source, target, -1, -1, flow] for source, target, flow in pipes]
    return {"section": shift, "connections": np.ravel(rows)}


def simulation(case):
    periods, T = case["periods"], float(case["period"])
    outlet = {"unit_type": "OUTLET", "ncomp": 2}
    units = [*(column(case) for _ in range(COLUMNS)), inlet(case["feed"], periods)]
    units += [inlet([0.0, 0.0], periods), outlet, outlet]
    switches = {f"switch_{n:03}": connections(case, n) for n in range(periods)}
    tolerance = case["tolerance"]
    model = {
        "nunits": len(units),
        **{f"unit_{n:03}": unit for n, unit in enumerate(units)},
        "connections": {"nswitches": periods, **switches},
        "solver": {"gs_type": 1, "max_krylov": 0, "max_restarts": 10, "schur_safety": 1e-8},
    }
    solver = {
        "nthreads": 1,
        "sections": {
            "nsec": periods,
            "section_times": T * np.arange(periods + 1),
            "section_continuity": [0] * (periods - 1),
        },
        "time_integrator": {
            "abstol": tolerance / 10,
            "reltol": tolerance,
            "algtol": 1e-10,
            "init_step_size": 1e-2,
            "max_steps": 1_000_000,
        },
        "user_solution_times": T * (periods - 1) + np.arange(0.25, T, 0.5),
    }
    returned = {
        f"unit_{n:03}": {"write_solution_outlet": int(n >= EXTRACT)} for n in range(len(units))
    }
    returned |= {"split_components_data": 0, "split_ports_data": 0}
    cadet = Cadet(install_path=Path(cadet_core.__file__).parent, use_dll=True)
    cadet.root.update(
        type(cadet.root)(input={"model": model, "solver": solver, "return": returned})
    )
    return cadet


def main():
    cadet = simulation(json.loads(sys.argv[1]))
    start = time.process_time()
    outcome = cadet.run_simulation()
    seconds = time.process_time() - start
    if outcome.return_code:
        sys.exit(f"CADET failed: {outcome.error_message}\n{outcome.log}")
    solution = cadet.root.output.solution
    means = [solution[f"unit_{n:03}"].solution_outlet.mean(axis=0) for n in (EXTRACT, RAFFINATE)]
    purities = [mean[product] / mean.sum() for product, mean in enumerate(means)]
    print(json.dumps({"purities": purities, "seconds": seconds}))


if __name__ == "__main__":
    main()
