"""Slows down guessing: an address's logins take turns, with growing pauses after failures."""

import asyncio
import math
from collections import defaultdict
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from time import monotonic

from plants.core.errors import Refused

FIRST_PAUSE, LONGEST_PAUSE = 0.25, 3.0  # s
FORGIVEN = 300.0  # s after an address's last failure; a success does not wipe its record
MAX_WAITING_PER_ADDRESS, MAX_WAITING = 8, 32


@dataclass
class _Record:
    turn: asyncio.Lock = field(default_factory=asyncio.Lock)
    waiting: int = 0
    pause: float = 0.0
    failed: float = -math.inf  # when


class Throttle:
    """Nobody is locked out, so a stranger's guesses cannot keep an operator from the plant."""

    def __init__(self) -> None:
        self._records: dict[str, _Record] = defaultdict(_Record)

    async def attempt(self, peer: str, check: Callable[[], Awaitable[bool]]) -> bool:
        self._forgive()
        record, waiting = self._records[peer], sum(r.waiting for r in self._records.values())
        if record.waiting >= MAX_WAITING_PER_ADDRESS or waiting >= MAX_WAITING:
            raise Refused("limit", "too many logins are waiting: try again in a few seconds")
        record.waiting += 1
        try:
            async with record.turn:
                await asyncio.sleep(max(record.failed + record.pause - monotonic(), 0.0))
                if await check():
                    return True
                record.pause = min(max(2 * record.pause, FIRST_PAUSE), LONGEST_PAUSE)
                record.failed = monotonic()
                return False
        finally:
            record.waiting -= 1

    def _forgive(self) -> None:
        now = monotonic()
        for peer, record in list(self._records.items()):
            if not record.waiting and now - record.failed > FORGIVEN:
                del self._records[peer]
