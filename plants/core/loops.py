"""Declarations of control loops and interlocks, and the layout that a controller is given."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from plants.core.state import Constant
from plants.core.tags import Tag

MODES = ("manual", "auto", "cascade", "remote")
AUTOMATIC = ("auto", "cascade")  # the modes in which the controller writes the actuators


@dataclass(frozen=True)
class Loop(Constant):
    """Measurements, actuators and setpoints that share one mode. Declare it with `loop`."""

    name: str
    measurements: tuple[str, ...]
    actuators: tuple[str, ...]
    setpoints: dict[str, float | None]  # by suffix; None starts at the measurement's value
    description: str = ""
    mode: str = "auto"
    sp_range: tuple[float, float] | None = None  # by default that of the measurement
    ramp: float | None = None  # setpoint changes are ramped, by default at this rate per second
    kp: float = 1.0  # default PID gain; negative where more output lowers the measurement
    ti: float = 0.0  # default integral time, s; 0 is none
    td: float = 0.0  # default derivative time, s


def loop(
    name: str,
    pv: str | Sequence[str],
    out: str | Sequence[str],
    sp: float | Mapping[str, float] | None = None,
    **fields: Any,
) -> Loop:
    """Declare a loop with the tags `name.mode` and `name.sp`. Keywords are fields of `Loop`.

    Several setpoints are given as `{"sp1": ..., "sp2": ...}`, in the order of the measurements.
    """
    setpoints: dict[str, float | None] = dict(sp) if isinstance(sp, Mapping) else {"sp": sp}
    return Loop(name, _names(pv), _names(out), setpoints, **fields)


@dataclass(frozen=True)
class Interlock(Constant):
    """Forces actuators once a measurement passes a limit, and latches until it is reset.

    It trips on the reading and also on the true value, as a separate safety sensor would.
    """

    name: str
    message: str
    measurements: tuple[str, ...]
    action: Mapping[str, float]
    above: float = float("inf")
    below: float = -float("inf")


@dataclass(frozen=True)
class Layout(Constant):
    """All that a controller is told about its plant: no parameters and no state."""

    scan: float  # s
    tags: dict[str, Tag] = field(default_factory=dict)
    loops: dict[str, Loop] = field(default_factory=dict)


def _names(names: str | Sequence[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)
