"""A site under clients, with its processes killed at random.

    python -m benchmarks.soak [--kills 100] [--clients 20] [--seed 0] [PLANT...]

After each SIGKILL the site must become healthy and every client must succeed again. A killed
process cannot show a leak, so the kills come in three rounds, and each spares one kind of process,
whose memory is compared between a third of the way through the round and its end.
"""

import argparse
import asyncio
import contextlib
import logging
import random
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import cycle, islice
from pathlib import Path

import httpx
import psutil

from benchmarks.soak_clients import Browser, Client, Operator, Scada
from softplant.testing import COMMAND, RunningServer

KINDS = ("server", "api", "controller")
PATIENCE = 180.0  # s for everything to recover from a kill
FLAT = 1.1  # the most that a spared process's memory may grow by


@dataclass
class Findings:
    recoveries: dict[str, list[float]] = field(default_factory=dict)  # s, by what was killed
    memory: dict[str, tuple[float, float]] = field(default_factory=dict)  # MB, before and after
    acknowledged: int = 0
    lost: int = 0
    out_of_range: list[str] = field(default_factory=list)


class Soak:
    def __init__(self, site: RunningServer, seed: int) -> None:
        self.site, self.random, self.findings = site, random.Random(seed), Findings()
        self.clients: list[Client] = []

    async def run(self, clients: int, kills: int) -> Findings:
        async with httpx.AsyncClient(
            base_url=self.site.http_url, timeout=60, trust_env=False
        ) as http:
            names = [plant["name"] for plant in (await http.get("/api/plants")).json()]
            plants = [(await http.get(f"/api/plants/{name}")).json() for name in names]
            operators = [Operator(self.site, http, plant) for plant in plants]
            others = islice(zip(cycle([Scada, Browser]), cycle(plants)), clients - len(plants))
            self.clients = [*operators, *(kind(self.site, http, plant) for kind, plant in others)]
            async with asyncio.TaskGroup() as group:
                tasks = [group.create_task(client.run()) for client in self.clients]
                await self._recovered()
                for n, spared in enumerate(KINDS):
                    await self._round(spared, len(range(n, kills, len(KINDS))))
                for task in tasks:
                    task.cancel()
            for operator in operators:
                await operator.audit()
        found = self.findings
        found.acknowledged = sum(len(operator.acknowledged) for operator in operators)
        found.lost = sum(len(operator.lost) for operator in operators)
        found.out_of_range = [case for client in self.clients for case in client.out_of_range]
        return found

    async def _round(self, spared: str, kills: int) -> None:
        """The next kind in turn goes first, so that even three kills meet every kind."""
        victims, before = [kind for kind in KINDS if kind != spared], self._megabytes(spared)
        for n in range(kills):
            if n == kills // 3:
                before = self._megabytes(spared)
            following = KINDS[(KINDS.index(spared) + 1) % len(KINDS)]
            await self._kill(self.random.choice(victims) if n else following)
        self.findings.memory[spared] = before, self._megabytes(spared)

    async def _kill(self, kind: str) -> None:
        await asyncio.sleep(self.random.random())  # at any moment between two checkpoints
        count, victim = len(self._processes(kind)), self.random.choice(self._processes(kind))
        victim.kill()
        began = time.monotonic()
        await _until(lambda: not victim.is_running() and len(self._processes(kind)) == count)
        await self._recovered()
        self.findings.recoveries.setdefault(kind, []).append(time.monotonic() - began)

    async def _recovered(self) -> None:
        await asyncio.to_thread(self.site.until_healthy)
        marks = [(client, client.successes + 2) for client in self.clients]
        await _until(lambda: all(client.successes >= mark for client, mark in marks))
        await asyncio.to_thread(self.site.until_healthy)

    def _processes(self, kind: str) -> list[psutil.Process]:
        found = []
        for child in psutil.Process(self.site.process.pid).children():
            with contextlib.suppress(psutil.Error):
                found += [child] if child.cmdline()[len(COMMAND) :][:1] == [kind] else []
        return found

    def _megabytes(self, kind: str) -> float:
        return sum(process.memory_info().rss for process in self._processes(kind)) / 1e6


async def _until(condition: Callable[[], bool]) -> None:
    async with asyncio.timeout(PATIENCE):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.05)


def soak(
    folder: Path, arguments: Sequence[object], clients: int, kills: int, seed: int = 0
) -> Findings:
    """Raises TimeoutError or RuntimeError if something does not recover."""
    with RunningServer(folder, *arguments) as site:
        return asyncio.run(Soak(site, seed).run(clients, kills))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("plants", nargs="*", default=["all"])
    for name, default in (("kills", 100), ("clients", 20), ("seed", 0)):
        parser.add_argument(f"--{name}", type=int, default=default)
    args = parser.parse_args()
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # it reports every outage
    with tempfile.TemporaryDirectory() as folder:
        found = soak(Path(folder), args.plants, args.clients, args.kills, args.seed)

    print(f"{found.acknowledged} commands acknowledged, {found.lost} lost.")
    print(f"{len(found.out_of_range)} outputs out of range.", *found.out_of_range[:10], end="\n\n")
    print("| Process | Kills | Slowest recovery of all clients | Memory while spared |")
    print("|---|---|---|---|")
    for kind, (before, after) in found.memory.items():
        took, memory = found.recoveries.get(kind, []), f"{before:.0f} to {after:.0f} MB"
        print(f"| {kind} | {len(took)} | {max(took, default=0):.1f} s | {memory} |")
    grew = any(after > FLAT * before for before, after in found.memory.values())
    if found.lost or found.out_of_range or grew:
        sys.exit("FAILED")


if __name__ == "__main__":
    main()
