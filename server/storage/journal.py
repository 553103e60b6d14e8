"""The journal of alarms and of who changed what. It shares a file with the checkpoints, so that a
command's entry and its effect are stored in one transaction."""

import json
import sqlite3
from collections.abc import Mapping, Sequence
from time import time
from typing import Any, Literal, NamedTuple

from server.storage.files import Unusable

VERSION = 1
SCHEMA = """
CREATE TABLE checkpoints (plant TEXT PRIMARY KEY, state BLOB NOT NULL);
CREATE TABLE journal (
    plant TEXT NOT NULL, id INTEGER NOT NULL, stamp REAL NOT NULL, time REAL NOT NULL,
    kind TEXT NOT NULL, user TEXT NOT NULL, event TEXT NOT NULL, details TEXT NOT NULL,
    PRIMARY KEY (plant, id)
) WITHOUT ROWID
"""
KEPT = 100_000  # entries for each plant
LONGEST_TEXT = 300

Kind = Literal["alarm", "command", "system"]


class Entry(NamedTuple):
    stamp: float  # Unix s
    time: float  # simulated s
    kind: Kind
    user: str
    event: str
    details: str  # JSON


def entry(now: float, kind: Kind, event: str, details: Mapping[str, Any], user: str = "") -> Entry:
    return Entry(time(), now, kind, user, event, json.dumps(dict(details), default=str))


def read_checkpoints(db: sqlite3.Connection) -> dict[str, bytes]:
    """Check the whole file, and return each plant's checkpoint."""
    (verdict,) = db.execute("PRAGMA quick_check(1)").fetchone()
    if verdict != "ok":
        raise Unusable(verdict.rpartition("\n")[2])
    return dict(db.execute("SELECT plant, CAST(state AS BLOB) FROM checkpoints"))


def store(db: sqlite3.Connection, plant: str, state: bytes, new: Sequence[Entry]) -> None:
    db.execute(
        "INSERT INTO checkpoints VALUES (?, ?)"
        " ON CONFLICT (plant) DO UPDATE SET state = excluded.state",
        (plant, state),
    )
    if new:
        query = "SELECT coalesce(max(id), 0) FROM journal WHERE plant = ?"
        (last,) = db.execute(query, (plant,)).fetchone()
        rows = [(plant, id, *fields) for id, fields in enumerate(new, last + 1)]
        db.executemany("INSERT INTO journal VALUES (?, ?, ?, ?, ?, ?, ?, ?)", rows)
        stale = last + len(new) - KEPT
        db.execute("DELETE FROM journal WHERE plant = ? AND id <= ?", (plant, stale))


def read(
    db: sqlite3.Connection, plant: str, limit: int, before: int | None, kind: Kind | None
) -> list[dict[str, Any]]:
    rows = db.execute(
        f"SELECT id, {', '.join(Entry._fields)} FROM journal WHERE plant = ? AND id < ?"
        " AND kind = coalesce(?, kind) ORDER BY id DESC LIMIT ?",
        (plant, 2**62 if before is None else before, kind, limit),
    )
    return [{"id": id, **_shown(Entry(*fields))} for id, *fields in rows]


def _shown(stored: Entry) -> dict[str, Any]:
    details = json.loads(stored.details)
    if stored.kind == "command":
        subject = next((details[key] for key in ("tag", "loop", "id") if details.get(key)), "")
        given = [f"{key}={value}" for key, value in details.items() if value not in (None, "")]
        text = " ".join([stored.event, *given])
    elif stored.kind == "alarm":
        subject = details["id"]
        text = f"{subject} {stored.event}: {details['message']}"
    else:
        subject, text = "", details["message"]
    if stored.kind != "system" and len(text) > LONGEST_TEXT:
        text = text[: LONGEST_TEXT - 3] + "..."
    return stored._asdict() | {"subject": str(subject), "text": text, "details": details}
