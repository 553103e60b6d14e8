"""What the Python servers of the subscription benchmark share."""

import asyncio
import gc
import sys
import time
from collections.abc import Awaitable, Callable


async def step_for_each_line(step: Callable[[], Awaitable[object]]) -> None:
    lines = asyncio.StreamReader()
    protocol = asyncio.StreamReaderProtocol(lines)
    await asyncio.get_running_loop().connect_read_pipe(lambda: protocol, sys.stdin)
    gc.freeze()
    print("ready", flush=True)
    async for _ in lines:
        print(time.process_time(), flush=True)
        await step()
