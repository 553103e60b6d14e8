"""Who is calling."""

from dataclasses import dataclass

from plants.core.errors import Refused
from plants.core.tags import Right
from server.settings import ServerSettings


@dataclass(frozen=True)
class User:
    name: str
    right: Right


class Users:
    def __init__(self, settings: ServerSettings) -> None:
        self.anonymous = User("anonymous", Right.ENGINEER)
        self.service = User("softplant", Right.SERVICE)

    async def login(self, name: str, password: str, peer: str) -> User:
        raise Refused("login", "wrong user name or password")

    def by_token(self, token: str) -> User:
        raise Refused("login", "log in again")
