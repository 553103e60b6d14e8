"""What the routes under /api/plants/{plant} share."""

from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Path, Request, Response
from pydantic import BaseModel, ConfigDict, Field

from hmi_api.errors import PROBLEMS, reply
from hmi_api.servers import Server


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class Acted(BaseModel):
    stored: bool = Field(True, description="False if it acted but could not be journalled")


@dataclass(frozen=True)
class Caller:
    """One plant, as the user who made a request may use it."""

    name: str
    server: Server
    token: str

    async def ask(self, command: str, /, **args: Any) -> Any:
        return await self.server.command(self.name, command, args, self.token)

    async def answer(self, command: str, status: int = 200, /, **args: Any) -> Response:
        """Run a command and pass its reply on as it is."""
        return reply(await self.ask(command, **args), status)


def such_as(name: str) -> Any:
    """A part of the path, with an example that /docs fills in."""
    return Path(openapi_examples={name: {"value": name}})


async def _caller(request: Request, plant: Annotated[str, such_as("rtp")]) -> Caller:
    state = request.app.state
    server = state.servers.home_of(plant)
    return Caller(plant, server, await state.logins.token_for(request, server))


Plant = Annotated[Caller, Depends(_caller)]


def plant_router(subject: str) -> APIRouter:
    return subject_router(subject, "/api/plants/{plant}")


def subject_router(subject: str, prefix: str = "") -> APIRouter:
    return APIRouter(
        prefix=prefix,
        tags=[subject],
        responses=PROBLEMS,
        generate_unique_id_function=lambda route: route.name,
    )


def example(**body: Any) -> ConfigDict:
    return ConfigDict(json_schema_extra={"examples": [body]})
