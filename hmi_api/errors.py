"""Every refusal as an HTTP status and a sentence."""

import json
from collections.abc import Mapping
from typing import Any, Literal

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException

from hmi_api.logins import Logins, TooManyLogins, cookie_name
from plants.core.errors import Kind, Refused, brief

_STATUS: dict[Kind, int] = {
    "login": 401,
    "rights": 403,
    "unknown": 404,
    "read_only": 409,
    "state": 409,
    "type": 422,
    "range": 422,
    "limit": 422,
}


class Problem(BaseModel):
    detail: str = Field(
        description="Why, and what to do",
        examples=["the controller writes P1 in auto: set TIC.mode to manual or remote first"],
    )
    kind: Kind | Literal["request", "unreachable"]


PROBLEMS: dict[int | str, dict[str, Any]] = {
    "4XX": {
        "model": Problem,
        "description": "401 log in; 403 your role is too low; 404 an unknown name; 409 a wrong "
        "mode or state, or a read-only tag; 413 too large; 422 a bad value; 429 too many logins",
    },
    503: {"model": Problem, "description": "The server is unreachable"},
}


def reply(content: Any, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    """JSON, in ASCII so that no text of a user's can fail to encode."""
    return Response(json.dumps(content, separators=(",", ":")), status, headers, "application/json")


def problem(
    status: int, detail: str, kind: str = "request", headers: Mapping[str, str] | None = None
) -> Response:
    return reply({"detail": detail, "kind": kind}, status, headers)


def explain_errors(app: FastAPI) -> None:
    app.exception_handler(Refused)(_refused)
    app.exception_handler(ConnectionError)(_unreachable)
    app.exception_handler(RequestValidationError)(_invalid)
    app.exception_handler(HTTPException)(_misdirected)


async def _refused(request: Request, refusal: Refused) -> Response:
    logins: Logins = request.app.state.logins
    status, reason = _STATUS[refusal.kind], refusal.reason
    if isinstance(refusal, TooManyLogins):
        return problem(429, reason, refusal.kind, {"Retry-After": "5"})
    if status == 403 and not logins.offered(request):
        status, reason = 401, f"{reason}: log in"
    if status != 401:
        return problem(status, reason, refusal.kind)
    # Asking for Basic would make a browser show its own login dialog over the screen's.
    response = problem(status, reason, refusal.kind, {"WWW-Authenticate": "Bearer"})
    if refusal.kind == "login" and request.url.path != "/api/session":
        logins.forget(request)
        response.delete_cookie(cookie_name(request))
    return response


async def _unreachable(_: Request, error: ConnectionError) -> Response:
    return problem(503, str(error), "unreachable", {"Retry-After": "1"})


async def _invalid(request: Request, error: RequestValidationError) -> Response:
    first = error.errors()[0]
    part, *keys = first["loc"]
    if first["type"] == "json_invalid":
        reason = f"the body is not JSON: {first['ctx']['error']} at character {keys[0]}"
    elif isinstance(error.body, bytes):
        reason = "send the body as JSON, with the header Content-Type: application/json"
    else:
        where = "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in keys)
        reason = f"{where.lstrip('.')[:80] or part}: {first['msg'].removeprefix('Value error, ')}"
        if first["type"] not in ("missing", "extra_forbidden"):
            reason += f", not {brief(first['input'])}"
    return problem(404, reason, "unknown") if part == "path" else problem(422, reason, "range")


async def _misdirected(request: Request, error: HTTPException) -> Response:
    if error.status_code == 400:  # JSON that Python cannot read, such as text that is not UTF-8
        return problem(422, "the body cannot be read: send JSON in UTF-8", "type")
    reason = f"there is no {request.method} {brief(request.scope['path'])}: /docs lists the routes"
    return problem(error.status_code, reason, "unknown", error.headers)
