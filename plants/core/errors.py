"""The one error that every door gives for a request it will not carry out."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from pydantic import ValidationError

Kind = Literal["unknown", "type", "range", "read_only", "state", "rights", "login", "limit"]


class Refused(ValueError):
    """A refusal. Each protocol maps `kind` to its own status; the reason is the same in all."""

    def __init__(self, kind: Kind, reason: str) -> None:
        super().__init__(kind, reason)
        self.kind = kind
        self.reason = reason

    def __str__(self) -> str:
        return self.reason


def brief(value: object) -> str:
    """Quote a user's value for a message, cut to a readable length."""
    text = ascii(value) if isinstance(value, str) and not value.isprintable() else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def unknown(what: str, name: object, choices: Iterable[str], kind: Kind = "unknown") -> Refused:
    """Refuse a name, offering the nearest valid one."""
    known = {choice.lower(): choice for choice in choices}
    reason = f"unknown {what} {brief(name)}"
    if near := get_close_matches(str(name)[:100].lower(), known, n=1, cutoff=0.5):
        reason += f"; did you mean {known[near[0]]!r}?"
    else:
        reason += "."
    listed = ", ".join(list(known.values())[:12]) + (", ..." if len(known) > 12 else "")
    return Refused(kind, f"{reason} Choices: {listed or 'none'}")


def invalid(error: "ValidationError", what: str = "") -> Refused:
    """Turn pydantic's first complaint into a refusal that names the key."""
    first = error.errors()[0]
    where = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in first["loc"])
    where = (what + where).lstrip(".")
    message = first["msg"].removeprefix("Value error, ")
    if first["type"] not in ("missing", "value_error", "extra_forbidden"):
        message += f", not {brief(first['input'])}"
    return Refused("range", f"{where}: {message}" if where else message)


@contextmanager
def within(place: object) -> Iterator[None]:
    """Put the file or key in front of any refusal."""
    try:
        yield
    except Refused as refusal:
        raise Refused(refusal.kind, f"{place}: {refusal}" if place else refusal.reason) from None
