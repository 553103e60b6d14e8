"""Capture and restore the state of plants, controllers and the engine as plain data.

An object's state is its attributes, so a class needs no code of its own to be checkpointed.
Functions, `Constant`s and the names in a class's `transient` are left as `__init__` made them.
Other objects are restored in place; only dataclasses and named tuples are built anew, so
restoring runs no code that the stored data chooses.
"""

import dataclasses
import json
import sys
from collections import deque
from enum import Enum
from types import ModuleType
from typing import Any

import numpy as np

_PLAIN = frozenset({type(None), bool, int, float, str, bytes})
_COLLECTIONS: dict[str, Any] = {"tuple": tuple, "set": set, "frozenset": frozenset}
_KEEP = {"$": "keep"}


class Constant:
    """Marks a declaration, which is rebuilt from the configuration and never stored."""


def capture(value: Any) -> Any:
    """Return a deep copy of `value` that holds only what MessagePack can store."""
    if type(value) in _PLAIN:
        return value
    if isinstance(value, list):
        return [item if type(item) in _PLAIN else capture(item) for item in value]
    if isinstance(value, dict):
        return {"$": "dict", "keys": capture(list(value)), "items": capture(list(value.values()))}
    if isinstance(value, np.ndarray):
        shape = list(value.shape)
        return {"$": "array", "dtype": value.dtype.str, "shape": shape, "data": value.tobytes()}
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, np.random.Generator):
        return {"$": "generator", "state": json.dumps(value.bit_generator.state)}
    if isinstance(value, deque):
        return {"$": "deque", "maxlen": value.maxlen, "items": capture(list(value))}
    if type(value) in _COLLECTIONS.values():
        return {"$": type(value).__name__, "items": capture(list(value))}
    if isinstance(value, Constant | ModuleType) or callable(value):
        return _KEEP
    return {"$": "object", "class": _class_name(type(value)), "fields": _capture_fields(value)}


def restore(target: object, state: Any) -> None:
    """Put `state`, as `capture` returned it, into `target`. Attributes it lacks are kept."""
    for name, stored in state["fields"].items():
        if stored != _KEEP:
            object.__setattr__(target, name, rebuild(stored, getattr(target, name, None)))


def rebuild(stored: Any, present: Any = None) -> Any:
    """Return the value that was captured, reusing `present` for what cannot be built anew."""
    if isinstance(stored, list):
        olds = list(present) if isinstance(present, list | tuple | deque) else []
        olds += [None] * (len(stored) - len(olds))
        return [rebuild(item, old) for item, old in zip(stored, olds, strict=False)]
    if not isinstance(stored, dict):
        return type(present)(stored) if isinstance(present, Enum) else stored
    match stored["$"]:
        case "keep":
            return present
        case "dict":
            known = present if isinstance(present, dict) else {}
            pairs = zip(rebuild(stored["keys"]), stored["items"], strict=True)
            return {key: rebuild(item, known.get(key)) for key, item in pairs}
        case "array":
            return np.frombuffer(stored["data"], stored["dtype"]).reshape(stored["shape"]).copy()
        case "generator":
            generator = np.random.default_rng(0)
            generator.bit_generator.state = json.loads(stored["state"])
            return generator
        case "deque":
            return deque(rebuild(stored["items"], present), stored["maxlen"])
        case "object":
            return _rebuild_object(stored, present)
        case kind:
            return _COLLECTIONS[kind](rebuild(stored["items"], present))


def _class_name(cls: type) -> str:
    return f"{cls.__module__}:{cls.__qualname__}"


def _capture_fields(value: Any) -> dict[str, Any]:
    if hasattr(value, "_asdict"):
        fields = value._asdict()
    elif hasattr(value, "__dict__"):
        fields = vars(value)
    elif dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    else:
        raise TypeError(
            f"a {type(value).__name__} cannot be checkpointed: "
            "name its attribute in the class's `transient`"
        )
    transient = getattr(value, "transient", ())
    return {name: capture(item) for name, item in fields.items() if name not in transient}


def _rebuild_object(stored: Any, present: Any) -> Any:
    module, _, name = stored["class"].partition(":")
    reusable = type(present).__qualname__ == name
    cls: Any = type(present) if reusable else getattr(sys.modules.get(module), name, None)
    if isinstance(cls, type) and issubclass(cls, tuple) and hasattr(cls, "_fields"):
        fields = stored["fields"].items()
        return cls(**{key: rebuild(item, getattr(present, key, None)) for key, item in fields})
    if dataclasses.is_dataclass(cls):
        fresh = object.__new__(cls)  # type: ignore[arg-type]
        for field in dataclasses.fields(cls):
            if reusable:
                object.__setattr__(fresh, field.name, getattr(present, field.name))
        present = fresh
    elif not reusable:
        raise TypeError(f"a {name} cannot be restored: make it a dataclass, or create it at start")
    restore(present, stored)
    return present
