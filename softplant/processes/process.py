"""What every long-running process of ours does the same way."""

import asyncio
import contextlib
import gc
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Coroutine
from typing import Any

SUPERVISED = "SOFTPLANT_SUPERVISED"  # set where standard input is a pipe from the supervisor
GRACE = 5.0  # s to stop in good order


def prepare(name: str) -> None:
    """Set up logging, and end this process when its supervisor ends, however that does."""
    logging.basicConfig(format=f"%(asctime)s {name.replace('%', '%%')}: %(message)s", datefmt="%X")
    for package in ("softplant", "hmi_api", "server"):
        logging.getLogger(package).setLevel(logging.INFO)
    sys.setswitchinterval(0.0005)  # a job's thread hands the interpreter back to a scan this soon
    gc.disable()  # imports make much that lives for ever; `run_until_signalled` enables it again
    if os.environ.pop(SUPERVISED, None):
        threading.Thread(target=_follow_supervisor, daemon=True).start()


def die_with_parent() -> None:
    """On Linux, also end a supervised process that is frozen, or stuck in compiled code."""
    if sys.platform == "linux" and SUPERVISED in os.environ:
        import ctypes

        set_parent_death_signal = 1
        ctypes.CDLL(None).prctl(set_parent_death_signal, signal.SIGKILL)


def run_until_signalled(main: Coroutine[Any, Any, Any]) -> None:
    """Run `main`, on uvloop where it exists, and cancel it on SIGINT or SIGTERM."""

    async def guarded() -> None:
        task, loop = asyncio.ensure_future(main), asyncio.get_running_loop()
        for number in (signal.SIGINT, signal.SIGTERM):
            with contextlib.suppress(NotImplementedError):  # Windows has only KeyboardInterrupt
                loop.add_signal_handler(number, task.cancel)
        with contextlib.suppress(asyncio.CancelledError):
            await task

    try:
        from uvloop import run
    except ImportError:
        from asyncio import run  # type: ignore[assignment, unused-ignore]
    gc.freeze()
    gc.enable()
    with contextlib.suppress(KeyboardInterrupt):
        run(guarded())


def _follow_supervisor() -> None:
    while os.read(0, 1):
        pass
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(GRACE)
    os._exit(1)
