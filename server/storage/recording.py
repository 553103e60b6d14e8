"""Records everything that reaches a plant's engine, so that the run can be computed again.

After its header line a recording is a row of frames: a length, then a compressed list of records.

    ["load", state]           the engine as it was at the start, or after a reset or restore
    ["gap", None]             records were lost here; a load follows
    ["input", [kind, data]]   as `apply_input` takes them, a command as JSON text
    ["step", [check, ...]]    the check value before a step, then for each look at a job during the
                              step, whether it was done
    ["end", [check]]          the server stopped in good order
"""

import asyncio
import json
import struct
import zlib
from collections.abc import Callable
from concurrent.futures import Executor, Future
from importlib.metadata import version
from operator import itemgetter
from pathlib import Path
from typing import Any

from plants.core.errors import Refused
from server.engine.engine import Engine
from server.engine.table import columns
from server.live.runner import Runner
from server.storage.files import dated_path, explain, header_line
from server.storage.saved import pack

KIND, VERSION = "recording", 1
LENGTH = struct.Struct("<I")
MOST_WAITING = 50_000  # records; a disk that falls further behind leaves a gap

Record = tuple[str, Any]


def checker(names: list[str]) -> Callable[[Engine], int]:
    """A check value covers every bit of these tags."""
    values_of = itemgetter(*names)
    return lambda engine: zlib.crc32(pack(values_of(engine.values)))


class Recorder:
    def __init__(self, runner: Runner, folder: Path) -> None:
        self.runner = runner
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self.path = dated_path(folder, runner.name, ".recording")
        except OSError as error:
            raise Refused("state", f"cannot record into {folder}: {explain(error)}") from None
        checked = [tag.name for tag in columns(runner.engine.tags.values())]
        about = {"release": version("softplant"), "config": runner.spec.source()}
        self.header = header_line(KIND, VERSION, **about, checked=checked)
        self.check = checker(checked)
        self.records: list[Record] = []
        self.broken = False  # records were lost, so none count until the next load
        self.length = 0  # bytes of the file that are sound

    def attach(self) -> None:
        runner = self.runner
        runner.executor = _WatchedExecutor(runner.executor, self._on_look)
        runner.set_clock()  # hands the executor to the engine
        runner.on_load.append(self._on_load)
        runner.on_input.append(self._on_input)
        runner.before_step.append(lambda engine: self._add("step", [self.check(engine)]))
        self._on_load()

    def end(self) -> None:
        self._add("end", [self.check(self.runner.engine)])

    async def flush(self) -> None:
        if self.broken:
            self.broken, self.records = False, [("gap", None)]
            self._on_load()
        records, self.records = self.records, []
        try:
            if records:
                await asyncio.to_thread(self._append, records)
        except Exception:
            self.broken = True
            raise

    def _append(self, records: list[Record]) -> None:
        frame = zlib.compress(pack(records), 1)
        data = (b"" if self.length else self.header) + LENGTH.pack(len(frame)) + frame
        with self.path.open("r+b" if self.length else "wb") as file:
            file.seek(self.length)
            file.truncate()  # what a failed write left
            file.write(data)
        self.length += len(data)

    def _add(self, kind: str, data: Any) -> None:
        self.broken |= len(self.records) >= MOST_WAITING
        if not self.broken:
            self.records.append((kind, data))

    def _on_load(self) -> None:
        self._add("load", self.runner.engine.capture())

    def _on_input(self, kind: str, data: Any) -> None:
        self._add("input", [kind, json.dumps(data) if kind == "command" else data])

    def _on_look(self, done: bool) -> None:
        if not self.broken:
            self.records[-1][1].append(done)


class _WatchedExecutor(Executor):
    """Reports what each of its futures answers when it is asked whether it is done."""

    def __init__(self, inner: Executor, report: Callable[[bool], None]) -> None:
        self.inner, self.report = inner, report

    def submit(self, work: Callable[..., Any], /, *args: Any, **keywords: Any) -> Future[Any]:
        return _WatchedFuture(self.inner.submit(work, *args, **keywords), self.report)


class _WatchedFuture(Future[Any]):
    def __init__(self, inner: Future[Any], report: Callable[[bool], None]) -> None:
        super().__init__()
        self.inner, self.report = inner, report

    def done(self) -> bool:
        self.report(done := self.inner.done())
        return done

    def result(self, timeout: float | None = None) -> Any:
        return self.inner.result(timeout)

    def cancel(self) -> bool:
        return self.inner.cancel()
