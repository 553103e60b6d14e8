"""Peak memory of a campaign of 4,000 short runs beside one of 400, with one local worker."""

import contextlib
import subprocess
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from benchmarks.harness import ROOT, Row, report
from softplant.testing import COMMAND


def peak(runs: int) -> float:
    with TemporaryDirectory() as folder:
        plant = f"plant = '{ROOT / 'examples/tank.py'}:Tank'"
        Path(folder, "c.toml").write_text(f"{plant}\nduration = 100\n[sweep]\nseeds = {runs}")
        command = [*COMMAND, "campaign", "c.toml", "--workers", "1"]
        most, running = 0, psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
        while running.poll() is None:
            with contextlib.suppress(psutil.Error):
                most = max(
                    most, sum(p.memory_info().rss for p in [running, *running.children(True)])
                )
            time.sleep(0.2)
        assert running.returncode == 0
    return most / 1e6


def rows() -> list[Row]:
    return [Row("Peak memory of a campaign, 4,000 runs", "MB", peak(4000), "400 runs", peak(400))]


if __name__ == "__main__":
    report(rows())
