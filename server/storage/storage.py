"""Opens a state folder for a site, and stores its plants while they run."""

import asyncio
import logging
import sqlite3
from contextlib import AsyncExitStack
from pathlib import Path
from time import monotonic
from typing import Self

from filelock import FileLock, Timeout

from plants.core.errors import Refused
from server.live.site import Site
from server.storage import journal
from server.storage.database import Database
from server.storage.files import explain
from server.storage.history.store import History
from server.storage.keeper import KEEPERS, Keeper

log = logging.getLogger(__name__)

PERIOD = 0.8  # s between checkpoints, which leaves the write time to finish within the second
PRUNE_EVERY = 10.0  # s
LOCK_WAIT = 1.0  # s for a server that is just stopping


class Storage:
    """Enter it before the plants run: it locks the state folder and restores them."""

    def __init__(self, site: Site) -> None:
        self.site = site

    async def __aenter__(self) -> Self:
        settings = self.site.settings
        async with AsyncExitStack() as stack:
            stack.callback(_lock(settings.state_dir).release)
            states = Database(settings.state_dir / "state.db", journal.SCHEMA, journal.VERSION)
            stack.push_async_callback(states.close)
            self.history = history = History(settings)
            stack.push_async_callback(history.database.close)

            checkpoints = states.inspect(journal.read_checkpoints) or {}
            history.inspect()
            runners = self.site.plants.values()
            self.keepers = [Keeper(runner, settings, states, history) for runner in runners]
            for keeper in self.keepers:
                if keeper.runner.name in checkpoints and not settings.fresh:
                    keeper.recovery.resume(checkpoints[keeper.runner.name])
            for keeper in self.keepers:
                keeper.attach()
                KEEPERS[keeper.runner] = keeper
                stack.callback(KEEPERS.pop, keeper.runner)
            self.site.history = history
            await asyncio.gather(*(keeper.store_all() for keeper in self.keepers))
            self._opened = stack.pop_all()

        self._stopping = asyncio.Event()
        share = PERIOD / len(self.keepers)  # the plants take turns, so that no scan waits for all
        self._tasks = [
            asyncio.create_task(self._keep(keeper, n * share))
            for n, keeper in enumerate(self.keepers, 1)
        ]
        self._tasks.append(asyncio.create_task(self._prune()))
        return self

    async def __aexit__(self, *_: object) -> None:
        async with self._opened:
            self._stopping.set()
            await asyncio.gather(*self._tasks)

    async def _keep(self, keeper: Keeper, offset: float) -> None:
        first = monotonic() + offset
        while await self._pause((first - monotonic() - 0.01) % PERIOD + 0.01):
            await keeper.store_all()
        if keeper.recorder:
            keeper.recorder.end()
        await keeper.store_all()

    async def _prune(self) -> None:
        more = True
        while await self._pause(0.02 if more else PRUNE_EVERY):
            try:
                more = await self.history.prune()
            except (sqlite3.Error, Refused) as error:  # the plants' own writes raise the alarm
                log.debug("history cannot be pruned: %s", error)
                more = False

    async def _pause(self, seconds: float) -> bool:
        """Wait, and return whether to go on."""
        try:
            await asyncio.wait_for(self._stopping.wait(), seconds)
        except TimeoutError:
            return True
        return False


def _lock(folder: Path) -> FileLock:
    """The system frees the lock when the process ends, however it ends."""
    lock = FileLock(folder / "server.lock")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(LOCK_WAIT)
    except Timeout:
        advice = "stop that one, or give this one its own with --state-dir"
        raise Refused(
            "state", f"another server is using the state folder {folder}: {advice}"
        ) from None
    except OSError as error:
        raise Refused("state", f"cannot use the state folder {folder}: {explain(error)}") from None
    return lock
