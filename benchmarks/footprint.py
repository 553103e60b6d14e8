"""CPU and memory of the default demo, and of a server with 100 plants beside one with 10."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from benchmarks.harness import Row, report
from softplant.testing import RunningServer

DEMO_SECONDS = 240  # one whole batch of the crystallizer


def usage(processes: list[psutil.Process], seconds: float) -> tuple[float, float]:
    """Cores in use over that time, and the sum of resident megabytes at its end."""

    def cpu() -> float:
        return sum(sum(process.cpu_times()[:2]) for process in processes)

    time.sleep(5)
    before = cpu()
    time.sleep(seconds)
    return (cpu() - before) / seconds, sum(p.memory_info().rss for p in processes) / 1e6


def demo() -> tuple[float, float]:
    with TemporaryDirectory() as folder, RunningServer(Path(folder)) as site:
        supervisor = psutil.Process(site.process.pid)
        return usage([supervisor, *supervisor.children(recursive=True)], DEMO_SECONDS)


def furnaces(count: int) -> tuple[float, float]:
    """The server alone: each controller would be one more process of the same size."""
    with TemporaryDirectory() as folder:
        table = '[[plants]]\nname = "f{}"\nplant = "rtp"\ncontroller = "none"\n'
        (config := Path(folder, "site.toml")).write_text("".join(map(table.format, range(count))))
        with RunningServer(Path(folder), "--config", config) as site:
            children = psutil.Process(site.process.pid).children()
            return usage([child for child in children if "server" in child.cmdline()], 30)


def rows() -> list[Row]:
    (cores, memory), few, many = demo(), furnaces(10), furnaces(100)
    return [
        Row("CPU of the demo", "cores", cores, "its budget", 0.5, must=1),
        Row("Memory of the demo", "MB", memory, "its budget", 1000, must=1),
        Row("Server CPU, 100 furnaces", "cores", many[0], "10 furnaces", few[0], must=10),
        Row("Server memory, 100 furnaces", "MB", many[1], "10 furnaces", few[1], must=10),
    ]


if __name__ == "__main__":
    report(rows())
