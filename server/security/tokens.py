"""The tokens of logged-in users. Their digests are stored, so logins outlast a restart."""

import asyncio
import hashlib
import logging
import secrets
from dataclasses import dataclass
from pathlib import Path
from time import time

from server.security.files import read_table, write_table

log = logging.getLogger(__name__)

LIFETIME = 12 * 3600.0  # s
MAX_PER_USER = 500  # one more ends that user's oldest


@dataclass(frozen=True)
class Grant:
    name: str
    password: str  # a digest of the account's hash, so that a new password ends the login
    expires: float  # Unix time


def digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


class Tokens:
    def __init__(self, state_dir: Path) -> None:
        self._path, self._saving = state_dir / "logins.json", asyncio.Lock()
        try:
            stored = read_table(self._path, "logins").items()
            self._grants = {k: Grant(g["name"], g["password"], +g["expires"]) for k, g in stored}
        except (OSError, ValueError, TypeError, KeyError) as error:
            log.warning("Cannot read %s (%s); users must log in again", self._path, error)
            self._grants = {}

    def find(self, token: str) -> Grant | None:
        grant = self._grants.get(digest(token))
        return grant if grant and grant.expires > time() else None

    async def issue(self, name: str, password: str) -> str:
        token, now = secrets.token_hex(32), time()
        self._grants = {key: grant for key, grant in self._grants.items() if grant.expires > now}
        self._grants[digest(token)] = Grant(name, password, now + LIFETIME)
        for key in [key for key, g in self._grants.items() if g.name == name][:-MAX_PER_USER]:
            del self._grants[key]
        await self._save()
        return token

    async def revoke(self, token: str) -> None:
        if self._grants.pop(digest(token), None):
            await self._save()

    async def _save(self) -> None:
        async with self._saving:
            table = {key: vars(grant) for key, grant in self._grants.items()}
            try:
                await asyncio.to_thread(write_table, self._path, "logins", table)
            except OSError as error:
                log.warning("Cannot write %s: %s", self._path, error.strerror)
