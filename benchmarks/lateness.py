"""Lateness of a 10 ms furnace scan beside a bare asyncio deadline loop that runs at the same time.

Meanwhile history is written, Chromium shows the furnace's page, and the ammonia optimiser is asked
for a new optimum every second. `python -m benchmarks.lateness [SECONDS]`
"""

import asyncio
import shutil
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
import numpy as np
from playwright.sync_api import sync_playwright

from benchmarks.harness import Row, report
from softplant.testing import RunningServer

SCAN = 0.01
CONFIG = f'[[plants]]\nplant = "rtp"\nscan = {SCAN}\n[[plants]]\nplant = "ammonia"\n'
TAGS = {"clock.lateness": "the step", "scan.lateness": "the controller's answer"}


def bare_loop(seconds: float) -> list[float]:
    async def tick() -> list[float]:
        start, late = time.monotonic(), []
        for step in range(1, round(seconds / SCAN)):
            await asyncio.sleep(start + step * SCAN - time.monotonic())
            late.append(1e3 * (time.monotonic() - start - step * SCAN))
        return late

    return asyncio.run(tick())


def recorded(api: httpx.Client, tag: str, start: float, end: float) -> list[float]:
    samples = []
    for first in np.arange(start, end, 60):
        query = {
            "tags": tag,
            "start": first,
            "end": min(first + 60, end) - SCAN / 2,
            "format": "csv",
        }
        reply = api.get("rtp/history", params=query).raise_for_status()
        samples += [float(line.split(",")[-1]) for line in reply.text.splitlines()[1:]]
    assert len(samples) > 0.99 * (end - start) / SCAN, "the history lacks some steps"
    return samples


def rows(seconds: float = 600) -> list[Row]:
    with TemporaryDirectory() as folder, ProcessPoolExecutor(1) as pool:
        pool.submit(bare_loop, 0.1).result()
        (config := Path(folder, "site.toml")).write_text(CONFIG)
        with (
            RunningServer(Path(folder), "--config", config) as site,
            sync_playwright() as playwright,
        ):
            flags = ["--disable-background-networking", "--disable-component-update"]
            browser = playwright.chromium.launch(
                executable_path=shutil.which("chromium"), args=flags
            )
            browser.new_page().goto(f"{site.http_url}/#/plants/rtp/process")
            api = httpx.Client(base_url=f"{site.http_url}/api/plants/", timeout=60)
            api.post("ammonia/optimize")
            time.sleep(10)

            first, peer = api.get("rtp/tags/time").json(), pool.submit(bare_loop, seconds)
            while not peer.done():
                api.post("ammonia/optimize").raise_for_status()
                time.sleep(1)
            last = api.get("rtp/tags/time").json()
            overruns = api.get("rtp/tags/scan.overruns").json()["value"]
            browser.close()
            time.sleep(2)
            ours = {tag: recorded(api, tag, first["value"], last["value"]) for tag in TAGS}

    simulated, wall = last["value"] - first["value"], last["stamp"] - first["stamp"]
    print(f"drift {1e3 * (wall - simulated):.1f} ms in {wall:.0f} s; ", end="", file=sys.stderr)
    print(f"{overruns} of {last['value'] / SCAN:.0f} answers missed their step", file=sys.stderr)
    bare = float(np.percentile(peer.result(), 99))
    return [
        Row(f"p99 lateness of {what}, 10 ms scan", "ms", p99, "bare loop", bare, must=1.5, aim=1)
        for tag, what in TAGS.items()
        for p99 in [float(np.percentile(ours[tag], 99))]
    ]


if __name__ == "__main__":
    report(rows(*map(float, sys.argv[1:])))
