"""Simulated times as people write them: seconds, or "2 min", "24 h"."""

import re
from typing import Annotated

from pydantic import BeforeValidator, Field

from plants.core.errors import brief

_UNITS = {"ms": 1e-3, "s": 1, "sec": 1, "second": 1, "min": 60, "minute": 60}
_UNITS |= {"h": 3600, "hr": 3600, "hour": 3600, "d": 86400, "day": 86400}


def seconds(value: object) -> object:
    """Read "2 min" or "24 h" as seconds."""
    if not isinstance(value, str):
        return value
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*([a-z]*)\s*", value.lower())
    unit = match and (match[2] or "s")
    factor = unit and (_UNITS.get(unit) or _UNITS.get(unit.removesuffix("s")))
    if not (match and factor):
        raise ValueError(f'{brief(value)} is not a time: write seconds, or "2 min", "24 h", "1 d"')
    return float(match[1]) * factor


Seconds = Annotated[float, Field(strict=True), BeforeValidator(seconds)]
