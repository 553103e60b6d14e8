"""A plant's saved state: the one format of checkpoints and snapshots."""

import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import msgpack
from pydantic import BaseModel, ValidationError

from server.engine.engine import Engine
from server.live.runner import Runner
from server.storage.files import Unusable, explain, header_line, read_header

KIND, VERSION = "state", 1


class Label(BaseModel):
    """The header, which says what the state is of."""

    name: str = ""
    time: float  # simulated s
    stamp: float  # Unix s
    fit: dict[str, Any]

    @classmethod
    def read(cls, file: BinaryIO, name: object) -> "Label":
        try:
            return cls.model_validate(read_header(file, KIND, VERSION, name))
        except ValidationError:
            raise Unusable("is damaged (its header is incomplete)") from None

    def check(self, fit: Mapping[str, Any]) -> None:
        for key, now in fit.items():
            if (then := self.fit.get(key)) != now:
                change = f"{key}: {json.dumps(then)[:200]} then, {json.dumps(now)[:200]} now"
                raise Unusable(f"does not fit the plant's configuration ({change})")


@dataclass(frozen=True)
class Saved:
    """`body` holds what `Runner.capture` returns, the clock, and the plant's past in history."""

    label: Label
    body: dict[str, Any]

    def pack(self) -> bytes:
        body = zlib.compress(pack(self.body), 1)
        return header_line(KIND, VERSION, **self.label.model_dump()) + body

    @classmethod
    def read(cls, file: BinaryIO, name: object) -> "Saved":
        label = Label.read(file, name)
        try:
            return cls(label, unpack(zlib.decompress(file.read())))
        except (zlib.error, ValueError):
            raise Unusable("is damaged (its checksum is wrong)") from None

    def load_into(self, runner: Runner) -> None:
        self.label.check(fit_of(runner.engine))
        try:
            runner.load(self.body)
        except Exception as error:  # the code of a user's plant may have changed in any way
            raise Unusable(f"does not fit the plant's code ({explain(error)})") from None


def fit_of(engine: Engine) -> dict[str, Any]:
    """All that must be as it was for a saved state to be of this plant, as JSON holds it."""
    spec, rig = engine.spec, engine.rig
    fit = {
        "plant": Path(spec.plant_name).name,  # a user's file may have moved
        "controller": Path(spec.controller_name).name,
        "parameters": dict(spec.parameters),
        "tuning": dict(spec.tuning),
        "seed": spec.seed,
        "noise": spec.noise,
        "step": engine.dt,
        "scan": engine.period,
        "loops": sorted(engine.loops),
        "instruments": sorted([*rig.sensors, *rig.actuators, *rig.disturbances]),
    }
    plain: dict[str, Any] = json.loads(json.dumps(fit, default=str))
    return plain


def pack(data: Any) -> bytes:
    """MessagePack, with any text that a client can send."""
    packed: bytes = msgpack.packb(data, unicode_errors="surrogatepass")
    return packed


def unpack(data: bytes) -> Any:
    return msgpack.unpackb(data, unicode_errors="surrogatepass", strict_map_key=False)
