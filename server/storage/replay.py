"""Computes a recorded run again, and checks every step against the recording."""

import json
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from functools import partial
from typing import Any, BinaryIO

from pydantic import BaseModel, Field, ValidationError

from server.engine.engine import Engine
from server.engine.inputs import apply_input
from server.engine.spec import PlantSpec
from server.engine.table import Row, Sampler
from server.storage.files import Unusable, explain, read_header
from server.storage.recording import KIND, LENGTH, VERSION, Record, checker
from server.storage.saved import unpack

LONGEST_FRAME = 2**28  # bytes


class Diverged(Exception):
    """The run is not what was recorded."""


class Header(BaseModel):
    release: str
    config: dict[str, Any]  # the plant's `[[plants]]` table
    checked: list[str] = Field(min_length=1)  # the tags that a check value covers


class Replay:
    """Raises `Unusable` for a file that is not a sound recording."""

    def __init__(self, file: BinaryIO, name: object) -> None:
        self.file = file
        try:
            self.header = Header.model_validate(read_header(file, KIND, VERSION, name))
        except ValidationError:
            raise Unusable("is damaged (its header is incomplete)") from None
        self.steps = self.commands = self.loads = self.gaps = 0
        self.ended = False  # whether the server stopped in good order
        self._jobs = _ReplayedExecutor()

    def run(self, spec: PlantSpec, sample: float | None, sink: Callable[[Row], object]) -> Engine:
        """Pass on a row for each step, or for each `sample` seconds. Return the last engine."""
        engine, check = Engine(spec), checker(self.header.checked)
        for kind, data in self._records():
            if kind == "load":
                engine = self._load(spec, data)
                sampler = Sampler(engine, sample or engine.dt, sink)
            elif kind == "gap":
                self.gaps += 1
            elif kind == "input":
                self._feed(engine, *data)
            else:
                if not engine.values.keys() >= set(self.header.checked) or check(engine) != data[0]:
                    raise Diverged(f"its values differ at {engine.time:g} s")
                self.ended = kind == "end"
                sampler(engine, last=self.ended or sample is None)
                if not self.ended:
                    self._jobs.answers = data[1:]
                    engine.advance()
                    self.steps += 1
        if not (self.steps or self.ended):
            raise Unusable("ends before its first step")
        return engine

    def _load(self, spec: PlantSpec, state: Any) -> Engine:
        engine = Engine(spec)
        try:
            engine.restore(state)
        except Exception as error:  # the code of a user's plant may have changed in any way
            raise Diverged(f"its state does not fit the plant ({explain(error)})") from None
        engine.executor = self._jobs
        self.loads += 1
        return engine

    def _feed(self, engine: Engine, kind: str, data: Any) -> None:
        self.commands += kind == "command"
        try:
            apply_input(engine, kind, json.loads(data) if kind == "command" else data)
        except (ValueError, KeyError) as error:
            raise Diverged(f"an input is refused at {engine.time:g} s ({error})") from None
        engine.values["alarms"] = engine.alarms.summary  # as the runner does after every input

    def _records(self) -> Iterator[Record]:
        """A last frame that is incomplete is where the server was killed."""
        while len(head := self.file.read(LENGTH.size)) == LENGTH.size:
            (length,) = LENGTH.unpack(head)
            frame, inflater = self.file.read(min(length, LONGEST_FRAME)), zlib.decompressobj()
            try:
                data = inflater.decompress(frame, LONGEST_FRAME)
                if len(frame) < length and not inflater.eof:
                    return
                if not inflater.eof or inflater.unused_data:
                    raise ValueError
                records = unpack(data)
            except (zlib.error, ValueError):
                raise Unusable(f"is damaged after {self.steps} steps") from None
            yield from records


class _ReplayedExecutor(Executor):
    """Its jobs are done when the recording says that they were."""

    def __init__(self) -> None:
        self.answers: list[bool] = []  # for this step; none in lock-step, where no job is late

    def submit(self, work: Callable[..., Any], /, *args: Any, **keywords: Any) -> Future[Any]:
        return _ReplayedFuture(partial(work, *args, **keywords), self)


class _ReplayedFuture(Future[Any]):
    def __init__(self, work: Callable[[], Any], executor: _ReplayedExecutor) -> None:
        super().__init__()
        self.work, self.executor = work, executor

    def done(self) -> bool:
        answers = self.executor.answers
        return answers.pop(0) if answers else True

    def result(self, timeout: float | None = None) -> Any:
        return self.work()
