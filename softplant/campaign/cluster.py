"""Hands a campaign's runs to Dask a few at a time, so memory does not grow with their number."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice

from distributed import Client, KilledWorker, LocalCluster, as_completed

from plants.core.errors import Refused
from softplant.campaign.folder import Folder
from softplant.campaign.work import work

LOOPBACK = "127.0.0.1"


@contextmanager
def connect(scheduler: str | None, workers: int | None) -> Iterator[Client]:
    """A client of an existing cluster, or of worker processes on this machine's cores."""
    if scheduler:
        try:
            client = Client(scheduler, timeout=10)
        except (OSError, ValueError) as error:
            raise Refused("state", f"no Dask scheduler answers at {scheduler}: {error}") from None
        with client:
            yield client
        return
    cluster = LocalCluster(
        n_workers=workers or os.cpu_count(),
        threads_per_worker=1,
        host=LOOPBACK,
        dashboard_address=f"{LOOPBACK}:0",
        worker_dashboard_address=f"{LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
    )
    with cluster, Client(cluster) as client:
        yield client


def run_pending(client: Client, folder: Folder, finished: Callable[[], object]) -> None:
    plan, pending = folder.plan, folder.pending()
    running, numbers = as_completed(loop=client.loop), dict[object, int]()

    def top_up() -> None:
        room = 2 * max(sum(client.nthreads().values()), 2) - len(numbers)
        for number in islice(pending, max(room, 0)):
            scenario = plan.scenario(plan.choice(number))
            future = client.submit(work, number, scenario, plan.columns, pure=False)
            numbers[future.key] = number
            running.add(future)

    top_up()
    for future in running:
        try:
            figures, rows = future.result()
        except KilledWorker:
            figures, rows = {"error": "the run ended every worker that took it"}, b""
        except Exception as error:
            advice = "is softplant installed on the workers? The same command resumes"
            raise Refused("state", f"the cluster failed ({error!r}): {advice}") from None
        folder.store(numbers.pop(future.key), figures, rows)
        future.release()
        finished()
        top_up()
