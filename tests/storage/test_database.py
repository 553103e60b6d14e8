import asyncio
import sqlite3
import threading

import pytest

from server.storage.database import Database


def insert(db, number):
    db.execute("INSERT INTO numbers VALUES (?)", (10 // number,))


@pytest.mark.parametrize(
    ("odd_one", "error", "kept"), [(0, ZeroDivisionError, [2, 10]), (1, sqlite3.Error, [])]
)
async def test_writes_that_share_a_commit_each_learn_their_own_fate(tmp_path, odd_one, error, kept):
    database = Database(tmp_path / "a.db", "CREATE TABLE numbers (n INTEGER PRIMARY KEY)", 1)
    busy, gate = threading.Event(), threading.Event()
    first = asyncio.create_task(database.write(lambda _: busy.set() or gate.wait(60)))
    await asyncio.to_thread(busy.wait, 60)
    writes = [asyncio.create_task(database.write(insert, n)) for n in (1, odd_one, 5)]
    await asyncio.sleep(0)
    gate.set()
    await first
    results = await asyncio.gather(*writes, return_exceptions=True)
    stored = await database.read(lambda db: [n for (n,) in db.execute("SELECT n FROM numbers")])
    await database.close()
    assert isinstance(results[1], error)
    assert stored == kept and results.count(None) == len(kept)
