"""How often and how soon the column's faults are named, and whether a healthy day is left alone.

python -m benchmarks.studies.diagnosis [RUNS [HOURS]]
"""

import statistics
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from controllers.ammonia.optimizer import LOOPS
from controllers.ammonia.review import THERMOCOUPLES
from plants.ammonia.tags import ACTIVITIES, FEED_VALVES
from server.engine.offline import Offline
from softplant.files.scenario import load_scenario

SOON, LATER = 60, 900  # s allowed for a metered valve, and for anything else
HOLD = 60  # s for which the first answer must stay right
OFF = 2.0  # % between a valve and its command that starts its clock

DEADLINES = {
    "valve blocked 2 to 10 % off": SOON,
    "valve blocked in place, then needed": SOON,
    "valve with 4 to 8 % backlash, then moved": SOON,
    "valve blocked 2 to 10 % off, meter out": LATER,
    "thermocouple off by 3 K": LATER,
    "bed loses 10 % of its activity": LATER,
    "exchanger loses 10 % of its UA": LATER,
    "feed changes by 5 to 10 K": LATER,
}


@dataclass(frozen=True)
class Trial:
    case: str
    tag: str
    named: list[str]  # the first answer after the onset
    right: bool  # silent before, then the tag among at most two, and still so after HOLD
    delay: float  # s

    @property
    def in_time(self) -> bool:
        return self.right and self.delay <= DEADLINES[self.case]


def column(seed: int) -> Offline:
    return Offline(load_scenario({"plant": "ammonia", "duration": 1, "seed": seed}).spec)


def believed(sim: Offline, ignore: str) -> list[str]:
    tags = (entry.partition(":")[0] for entry in sim["diagnosis"].split(";"))
    return [tag for tag in tags if tag and tag != ignore]


def draw_fault(case: str, sim: Offline, rng: np.random.Generator) -> dict[str, Any]:
    sign, valve = rng.choice([-1, 1]), str(rng.choice(FEED_VALVES))
    if "% off" in case:
        at, by = sim[f"{valve}.actual"], sign * rng.uniform(2, 10)
        return {"tag": valve, "kind": "blocked", "value": at + by if at + by > 0 else at - by}
    if "in place" in case:
        return {"tag": valve, "kind": "blocked"}
    if "backlash" in case:
        return {"tag": valve, "kind": "backlash", "value": rng.uniform(4, 8)}
    if "thermocouple" in case:
        return {"tag": str(rng.choice(THERMOCOUPLES)), "kind": "bias", "value": 3.0 * sign}
    if "feed" in case:
        return {"tag": "feed_temperature", "kind": "step", "value": sign * rng.uniform(5, 10)}
    tag = str(rng.choice(ACTIVITIES)) if "bed" in case else "ua_factor"
    return {"tag": tag, "kind": "step", "value": -0.1}


def open_further(sim: Offline, valve: str) -> None:
    """Move the setpoint of the valve's loop, by about 6 % of the valve."""
    loop, by = ("FIC1", 1500) if valve == "FV1" else (f"TIC{valve[-1]}", -3)
    sim.write(f"{loop}.mode", "auto")
    sim.write(f"{loop}.sp", sim[f"{loop}.sp"] + by)


def trial(seed: int) -> Trial:
    """One fault at a random time. In half of the runs the optimiser is moving every setpoint."""
    rng, sim = np.random.default_rng(seed), column(seed)
    case = list(DEADLINES)[seed % len(DEADLINES)]
    if rng.random() < 0.5:
        for loop in LOOPS:
            sim.write(f"{loop}.mode", "cascade")
    silent = not any(sim["diagnosis"] for _ in seconds(sim, rng.integers(60, 600)))

    fault = draw_fault(case, sim, rng)
    tag, meter = fault["tag"], f"FT{fault['tag'][-1]}" if "meter out" in case else ""
    if meter:
        sim.command("inject_fault", tag=meter, kind="dropout")
    sim.command("inject_fault", **fault)
    if "then" in case:
        open_further(sim, tag)

    start = None if DEADLINES[case] == SOON else sim["time"]
    for now in seconds(sim, 2 * LATER):
        if start is None and abs(sim[tag] - sim[f"{tag}.actual"]) >= OFF:
            start = now
        if believed(sim, meter):
            break
    named, delay = believed(sim, meter), 0 if start is None else sim["time"] - start
    sim.run(HOLD)
    right = all(tag in tags and len(tags) <= 2 for tags in (named, believed(sim, meter)))
    return Trial(case, tag, named, silent and right, delay)


def healthy(seed: int, hours: float) -> list[tuple[float, str]]:
    """The false diagnoses while setpoints, modes and the feed change every 5 to 20 minutes."""
    rng, sim = np.random.default_rng(seed), column(seed)
    design = {loop: sim[f"{loop}.sp"] for loop in LOOPS}
    false = []
    while sim["time"] < 3600 * hours:
        sim.write("feed_temperature", 568.0 + rng.choice([-5, 0, 5]))
        mode = "cascade" if rng.random() < 0.25 else "auto"
        for loop, reach in zip(LOOPS, (1500, 5, 5, 5, 5), strict=True):
            sim.write(f"{loop}.mode", mode)
            if mode == "auto":
                sim.write(f"{loop}.sp", design[loop] + rng.uniform(-reach, reach))
        for now in seconds(sim, rng.integers(300, 1200)):
            if believed(sim, ignore="feed_temperature"):
                false.append((now, sim["diagnosis"]))
    return false


def seconds(sim: Offline, count: Any) -> Iterator[float]:
    for _ in range(count):
        sim.step()
        yield sim["time"]


def summary(name: str, trials: list[Trial]) -> str:
    delays = [t.delay for t in trials if t.right] or [float("nan")]
    counts = len(trials), sum(t.right for t in trials), sum(t.in_time for t in trials)
    cells = name, *counts, f"{statistics.median(delays):.0f}", f"{max(delays):.0f}"
    return f"| {' | '.join(map(str, cells))} |"


def main(runs: int = 200, hours: int = 24) -> None:
    trials = [trial(seed) for seed in range(runs)]
    print("| Fault | Runs | Named rightly | And in time | Median delay, s | Longest, s |")
    print("|---|---|---|---|---|---|")
    for case in DEADLINES:
        print(summary(case, [t for t in trials if t.case == case]))
    print(summary("all", trials), end="\n\n")
    for seed, missed in enumerate(trials):
        if not missed.in_time:
            print(f"Seed {seed}: {missed}")
    false = healthy(runs, hours)
    print(f"Seconds with a false diagnosis in {hours} healthy hours: {len(false)}", *false[:1])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
