"""Sessions: creating, activating, moving to a new connection, and expiry (Part 4, 5.7)."""

import secrets
import time
import uuid
from collections import Counter
from typing import Any

from asyncua import ua
from asyncua.ua import StatusCodes as Status
from asyncua.ua.ua_binary import struct_to_binary

from server.opcua import limits, wire
from server.opcua.link.channel import Channel
from server.opcua.link.endpoints import Endpoints
from server.opcua.link.login import Logins, check_application, check_signature, signature
from server.opcua.link.request import Request
from server.opcua.refusals import Fault
from server.opcua.subscriptions.publisher import Publisher
from server.opcua.subscriptions.service import Subscriptions


class ContinuationPoints:
    """Where a session's paged requests have got to."""

    def __init__(self) -> None:
        self._points: dict[bytes, tuple[Any, int]] = {}

    def keep(self, state: Any, request: Request) -> bytes:
        """When there are too many, the oldest of an earlier request gives way."""
        if len(self._points) >= limits.MAX_CONTINUATION_POINTS:
            oldest = next(iter(self._points))
            if self._points[oldest][1] == request.number:
                raise Fault(Status.BadNoContinuationPoints)
            del self._points[oldest]
        point = secrets.token_bytes(16)
        self._points[point] = state, request.number
        return point

    def take(self, point: bytes) -> Any:
        if point not in self._points:
            raise Fault(Status.BadContinuationPointInvalid)
        return self._points.pop(point)[0]


class Session:
    def __init__(self, channel: Channel, timeout: float) -> None:
        self.token = secrets.token_bytes(32)
        self.nonce = secrets.token_bytes(32)
        self.channel = channel
        self.timeout = timeout
        self.last_heard = time.monotonic()
        self.active = False
        self.user: Any = None
        self.login: str | None = None
        """The name it logged in with; None is anonymous."""
        self.publisher = Publisher()
        self.browse_points = ContinuationPoints()
        self.history_points = ContinuationPoints()

    @property
    def certificate(self) -> bytes | None:
        return self.channel.policy.peer_certificate if self.channel.secured else None

    @property
    def owner(self) -> str | bytes | None:
        """Who may take over its subscriptions: the same user, or the same trusted application."""
        return self.login or self.certificate

    def is_over(self, now: float) -> bool:
        patience = self.timeout
        if not self.active:
            patience = min(patience, limits.HANDSHAKE_SECONDS)
        elif self.channel.closed:
            patience = min(patience, limits.ORPHAN_SECONDS)
        return now - self.last_heard > patience


class Sessions:
    def __init__(self, endpoints: Endpoints, logins: Logins, subscriptions: Subscriptions) -> None:
        self._endpoints = endpoints
        self._logins = logins
        self._subscriptions = subscriptions
        self.all: dict[Any, Session] = {}
        self.counts: Counter[str] = Counter()
        """How many sessions were created, denied, given no room, timed out and aborted."""

    def of(self, request: Request) -> Session:
        """The active session that a request belongs to."""
        session = self._find(request)
        if session.channel is not request.channel:
            raise Fault(Status.BadSecureChannelIdInvalid)
        if not session.active:
            raise Fault(Status.BadSessionNotActivated)
        session.last_heard = time.monotonic()
        return session

    async def create(self, request: Request) -> bytes:
        asked, channel = request.take(ua.CreateSessionParameters), request.channel
        if self._endpoints.encrypted_only and not channel.secured:
            raise Fault(Status.BadSecurityModeInsufficient)
        check_application(channel, asked)
        self._make_room()
        timeout = limits.clamp(asked.RequestedSessionTimeout / 1000 or 60, limits.SESSION_SECONDS)
        session = Session(channel, timeout)
        self.all[session.token] = session
        self.counts["created"] += 1
        result: Any = ua.CreateSessionResult()
        result.SessionId = ua.NodeId(uuid.uuid4(), 1)  # type: ignore[arg-type]
        result.AuthenticationToken = ua.NodeId(session.token)  # type: ignore[arg-type]
        result.RevisedSessionTimeout = round(1000 * timeout)
        result.ServerNonce = session.nonce
        result.ServerCertificate = self._endpoints.identity.der
        result.ServerEndpoints = self._endpoints.describe(request, asked.EndpointUrl)
        result.ServerSignature = signature(channel, asked)
        result.MaxRequestMessageSize = limits.MAX_REQUEST_BYTES
        if asked.MaxResponseMessageSize:
            channel.max_response = min(channel.max_response, asked.MaxResponseMessageSize)
        return struct_to_binary(result)

    async def activate(self, request: Request) -> bytes:
        session, channel = self._find(request), request.channel
        asked = request.take(ua.ActivateSessionParameters)
        moving = channel is not session.channel
        if moving and not (session.active and _same_security(channel, session.channel)):
            raise Fault(Status.BadSecureChannelIdInvalid)
        try:
            check_signature(channel, asked.ClientSignature, session.nonce)
            login, user = await self._logins.identify(
                channel, asked.UserIdentityToken, session.nonce
            )
            if moving and login != session.login:
                raise Fault(Status.BadIdentityChangeNotSupported)
        except Fault:
            self.counts["denied"] += 1
            raise
        self._find(request)  # It may have ended during the login.
        if moving:
            session.publisher.refuse_all(Status.BadSecureChannelClosed)
        session.channel, session.login, session.user, session.active = channel, login, user, True
        session.nonce, session.last_heard = secrets.token_bytes(32), time.monotonic()
        channel.last_in_session = session.last_heard
        return wire.byte_string(session.nonce) + 2 * wire.EMPTY

    async def close(self, request: Request) -> bytes:
        session = self._find(request)
        if session.channel is not request.channel:
            raise Fault(Status.BadSecureChannelIdInvalid)
        self._end(session, request.take(ua.Boolean))
        return b""

    def on(self, channel: Channel) -> list[Session]:
        return [session for session in self.all.values() if session.channel is channel]

    def expire(self, now: float) -> None:
        for session in list(self.all.values()):
            if session.is_over(now):
                self.counts["timed out"] += 1
                self._end(session, delete_subscriptions=False)
            elif session.active:
                session.channel.last_in_session = now

    def _find(self, request: Request) -> Session:
        if request.token not in self.all:
            raise Fault(Status.BadSessionIdInvalid)
        return self.all[request.token]

    def _make_room(self) -> None:
        """At the limit, a session that has lost its connection or never logged in gives way."""
        if len(self.all) < limits.MAX_SESSIONS:
            return
        idle = [s for s in self.all.values() if s.channel.closed or not s.active]
        if not idle:
            self.counts["no room"] += 1
            raise Fault(Status.BadTooManySessions)
        self.counts["aborted"] += 1
        self._end(min(idle, key=lambda session: session.last_heard), delete_subscriptions=True)

    def _end(self, session: Session, delete_subscriptions: bool) -> None:
        del self.all[session.token]
        self._subscriptions.session_ended(session.publisher, delete_subscriptions, time.monotonic())


def _same_security(new: Channel, old: Channel) -> bool:
    a, b = new.policy, old.policy
    return (a.URI, a.Mode, a.peer_certificate) == (b.URI, b.Mode, b.peer_certificate)
