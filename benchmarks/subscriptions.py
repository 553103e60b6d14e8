"""Server CPU per tag update delivered: 1,000 subscribed Doubles, with one and ten subscribers.

Each server is a process of its own. For every line on its input it changes all its values and
prints the CPU time it has used so far. The same asyncua client then waits for every update.
"""

import asyncio
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from asyncua import Client, ua

from benchmarks.harness import ROOT, SCRATCH, Row, interleaved, report
from benchmarks.peers.processes import Process, ask, started
from softplant.testing import free_ports

TAGS = 1000
UPDATES_PER_ROUND = 30_000
PEERS = ROOT / "benchmarks" / "peers"
NODE_OPCUA = "node-opcua@2.182.2"


class Subject:
    """A running server and its subscribers."""

    def __init__(self, process: Process, url: str) -> None:
        self.process, self.url = process, url
        self.clients: list[Client] = []
        self.missing = 0
        self.complete = asyncio.Event()

    async def subscribe(self, subscribers: int) -> None:
        while len(self.clients) < subscribers:
            self.clients.append(client := Client(self.url, timeout=60, watchdog_intervall=3600))
            client.session_timeout = 600_000
            await client.connect()
            namespace = await client.get_namespace_index("urn:softplant")
            timing = ua.CreateSubscriptionParameters(50, 60_000, 1000, 0, True)
            subscription = await client.uaclient.create_subscription(timing, self._count)
            items = [_item(namespace, number) for number in range(TAGS)]
            self._expect(TAGS)
            await client.uaclient.create_monitored_items(
                ua.CreateMonitoredItemsParameters(
                    subscription.SubscriptionId, ua.TimestampsToReturn.Both, items
                )
            )
            await asyncio.wait_for(self.complete.wait(), 60)

    async def microseconds_per_update(self) -> float:
        per_step = TAGS * len(self.clients)
        seconds = [await self._step() for _ in range(1 + UPDATES_PER_ROUND // per_step)]
        return 1e6 * (seconds[-1] - seconds[0]) / UPDATES_PER_ROUND

    async def _step(self) -> float:
        self._expect(TAGS * len(self.clients))
        seconds = ask(self.process)
        await asyncio.wait_for(self.complete.wait(), 60)
        return seconds

    def _expect(self, updates: int) -> None:
        self.missing = updates
        self.complete.clear()

    def _count(self, result: ua.PublishResult) -> None:
        data = result.NotificationMessage.NotificationData or []
        self.missing -= sum(len(getattr(changes, "MonitoredItems", ())) for changes in data)
        if self.missing == 0:
            self.complete.set()


def _item(namespace: int, number: int) -> ua.MonitoredItemCreateRequest:
    value = ua.ReadValueId(ua.NodeId(f"many.v{number}", namespace), ua.AttributeIds.Value)
    parameters = ua.MonitoringParameters(number, 0, QueueSize=10, DiscardOldest=True)
    return ua.MonitoredItemCreateRequest(value, ua.MonitoringMode.Reporting, parameters)


@contextmanager
def running(*command: object) -> Iterator[Subject]:
    (port,) = free_ports(1)
    with tempfile.TemporaryDirectory() as folder:
        modules = str(SCRATCH / "node-opcua" / "node_modules")
        environment = os.environ | {"XDG_CONFIG_HOME": folder, "NODE_PATH": modules}
        with started(*command, port, TAGS, folder, env=environment) as process:
            yield Subject(process, f"opc.tcp://127.0.0.1:{port}")


def rows() -> list[Row]:
    home = SCRATCH / "node-opcua"
    if not (home / "node_modules").exists():
        home.mkdir(parents=True, exist_ok=True)
        subprocess.run(["npm", "install", "--silent", "--prefix", home, NODE_OPCUA], check=True)
    commands = {
        "ours": (sys.executable, "-m", "benchmarks.peers.softplant_values"),
        "asyncua": (sys.executable, "-m", "benchmarks.peers.asyncua_values"),
        "node": ("node", PEERS / "node_values.cjs"),
    }
    found = []
    with ExitStack() as stack, asyncio.Runner() as runner:
        subjects = {name: stack.enter_context(running(*words)) for name, words in commands.items()}
        for subscribers, who, must in (
            (1, "one subscriber", 1 / 3),
            (10, "ten subscribers", 1 / 5),
        ):
            for subject in subjects.values():
                runner.run(subject.subscribe(subscribers))
            cost = interleaved(
                {
                    name: lambda subject=subject: runner.run(subject.microseconds_per_update())
                    for name, subject in subjects.items()
                },
                rounds=3,
            )
            work = f"Server CPU per tag update delivered, {who}"
            found += [
                Row(work, "us", cost["ours"], "stock asyncua", cost["asyncua"], must=must),
                Row(work, "us", cost["ours"], "node-opcua", cost["node"], aim=1),
            ]
    return found


if __name__ == "__main__":
    report(rows())
