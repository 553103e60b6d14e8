"""The OPC UA client of our own processes: the controllers, the API and the command line."""

import asyncio
import contextlib
import json
import logging
from collections.abc import AsyncIterator, Callable, Mapping
from typing import Any, Self

from asyncua import Client, ua
from asyncua.common.utils import Buffer
from asyncua.ua import StatusCodes as Status
from asyncua.ua.ua_binary import Primitives, nodeid_to_binary, struct_from_binary

from plants.core.errors import Refused
from server.opcua import names, wire
from server.opcua.client_session import TIMEOUT, keep_session, open_session
from server.opcua.credentials import Credentials, service_credentials
from server.opcua.limits import MAX_PENDING_REQUESTS, MAX_REQUEST_BYTES
from server.opcua.refusals import Fault, kind_of
from server.opcua.upstream import send_encoded, stop_publishing

__all__ = ["Connection", "Credentials", "Refused", "reconnecting", "service_credentials"]

log = logging.getLogger(__name__)

FIRST_RETRY, LAST_RETRY = 0.05, 1.0
"""The shortest and the longest pause between attempts to connect, in seconds."""


class Connection:
    """One session with a server. Once `lost` is set it is of no more use: make a new one.

    Any number of calls may be under way at once, and none waits for another. Each raises
    `Refused` if the server says no, and `ConnectionError` if the link is or goes down.
    """

    def __init__(self, url: str, credentials: Credentials | None = None) -> None:
        self.url = url
        self.lost = asyncio.Event()
        self._credentials = credentials
        self._client = Client(url, timeout=TIMEOUT)
        self._room = asyncio.Semaphore(MAX_PENDING_REQUESTS // 2)

    async def __aenter__(self) -> Self:
        try:
            await open_session(self._client, self._credentials)
        except BaseException as error:
            self._client.disconnect_socket()
            if not isinstance(error, OSError | ua.UaError):
                raise
            reason = str(error) or "it does not answer"
            raise ConnectionError(f"Cannot connect to {self.url}: {reason}") from error
        assert self._client.uaclient.protocol is not None
        self._protocol = self._client.uaclient.protocol
        self._protocol.on_connection_lost = lambda _: self._drop()
        self._token = nodeid_to_binary(self._protocol.authentication_token)
        self._keeper = asyncio.create_task(self._keep())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._keeper.cancel()
        stop_publishing(self._client)
        try:
            with contextlib.suppress(OSError, ua.UaError):
                async with asyncio.timeout(1.0):
                    closing = ua.ObjectIds.CloseSessionRequest_Encoding_DefaultBinary
                    request = wire.request_header(closing, self._token) + b"\x01"
                    await send_encoded(self._protocol, request)
        finally:
            self._drop()

    async def command(
        self,
        plant: str,
        name: str,
        args: Mapping[str, Any] | None = None,
        token: str | None = None,
    ) -> Any:
        """Run a command of a plant, or of the site if `plant` is "", for the holder of `token`."""
        texts = plant, name, json.dumps(args or {}), token or ""
        arguments = [wire.string_variant(text) for text in texts]
        kind, body = await self._call(names.SITE, names.COMMAND, arguments)
        if kind:
            raise Refused(kind, body)
        return json.loads(body)

    async def exchange(self, plant: str, data: bytes) -> bytes:
        """Lock-step: hand in a controller's answer and wait for the next image."""
        image: bytes
        (image,) = await self._call(
            names.part(plant, "link"), names.part(plant, "exchange"), [wire.bytes_variant(data)]
        )
        return image

    async def answer(self, plant: str, data: bytes) -> None:
        """Real time: hand in a controller's answer, as one write."""
        target = wire.own_node_id(names.part(plant, "answer")) + wire.uint32(ua.AttributeIds.Value)
        write = target + wire.string("") + b"\x01" + wire.bytes_variant(data)
        _check(*await self._operate(ua.ObjectIds.WriteRequest_Encoding_DefaultBinary, write))

    async def watch_image(self, plant: str, callback: Callable[[bytes], object]) -> None:
        """Real time: call back with the present image, then with the newest as each one comes."""

        def deliver(result: ua.PublishResult) -> None:
            for notification in result.NotificationMessage.NotificationData:
                if not isinstance(notification, ua.DataChangeNotification):
                    self._drop()  # The only other news is that the subscription has ended.
                elif image := notification.MonitoredItems[-1].Value.Value.Value:
                    callback(image)

        session = self._client.uaclient
        try:
            subscription = await session.create_subscription(_AT_ONCE, deliver)
            items = ua.CreateMonitoredItemsParameters(
                subscription.SubscriptionId, ua.TimestampsToReturn.Neither, [_image_item(plant)]
            )
            (item,) = await session.create_monitored_items(items)
        except (OSError, ua.UaError) as error:
            raise self._down() from error
        if not item.StatusCode.is_good():
            raise Refused(kind_of(item.StatusCode.value), f"{self.url} has no plant '{plant}'.")

    async def _call(self, owner: str, method: str, arguments: list[bytes]) -> list[Any]:
        call = wire.own_node_id(owner) + wire.own_node_id(method) + wire.array(arguments)
        status, rest = await self._operate(ua.ObjectIds.CallRequest_Encoding_DefaultBinary, call)
        rest.skip(4 * Primitives.Int32.unpack(rest) + 4)  # the arguments' results and diagnostics
        outputs = ua.ua_binary.unpack_uatype_array(ua.VariantType.Variant, rest) or []
        _check(status, rest)
        return [output.Value for output in outputs]

    async def _operate(self, service: int, operation: bytes) -> tuple[int, Buffer]:
        """Send a request of one operation. Returns its status and the response from there on."""
        request = wire.request_header(service, self._token) + wire.array([operation])
        if len(request) > MAX_REQUEST_BYTES:
            kind = kind_of(Status.BadRequestTooLarge)
            raise Refused(kind, f"The request is larger than {MAX_REQUEST_BYTES} bytes.")
        try:
            async with self._room:
                response = await send_encoded(self._protocol, request)
        except (OSError, ua.UaError) as error:
            raise self._down() from error
        if fault := wire.service_result(response.read(wire.RESPONSE_HEADER_SIZE)):
            if fault in (Status.BadSessionIdInvalid, Status.BadSecureChannelIdInvalid):
                raise self._down()
            raise Refused(kind_of(fault), Fault(fault).reason)
        response.skip(4)  # the number of results
        return Primitives.UInt32.unpack(response), response

    async def _keep(self) -> None:
        with contextlib.suppress(OSError, ua.UaError):
            await keep_session(self._client)
        self._drop()

    def _drop(self) -> None:
        self.lost.set()
        if self._protocol.transport is not None:
            self._protocol.transport.abort()
        stop_publishing(self._client)

    def _down(self) -> ConnectionError:
        self._drop()
        return ConnectionError(f"The connection to {self.url} is down.")


async def reconnecting(
    url: str, credentials: Credentials | None = None
) -> AsyncIterator[Connection]:
    """Fresh connections, for ever: each turn of the caller's loop closes one and opens the next."""
    pause, reported = FIRST_RETRY, ""
    while True:
        try:
            async with Connection(url, credentials) as connection:
                pause, reported = FIRST_RETRY, ""
                yield connection
        except ConnectionError as error:
            # Short outages, such as a server that is still starting, are not worth a line.
            if pause == LAST_RETRY and str(error) != reported:
                reported = str(error)
                log.warning("%s; still trying", reported)
        await asyncio.sleep(pause)
        pause = min(1.2 * pause, LAST_RETRY)


_AT_ONCE = ua.CreateSubscriptionParameters(
    RequestedPublishingInterval=0,
    RequestedLifetimeCount=60_000,
    RequestedMaxKeepAliveCount=5_000,
    PublishingEnabled=True,
)


def _image_item(plant: str) -> ua.MonitoredItemCreateRequest:
    image = ua.NodeId(ua.String(names.part(plant, "image")), ua.Int16(names.NAMESPACE))
    return ua.MonitoredItemCreateRequest(
        ua.ReadValueId(image, ua.AttributeIds.Value),
        ua.MonitoringMode.Reporting,
        ua.MonitoringParameters(SamplingInterval=0, QueueSize=1),
    )


def _check(status: int, diagnostics: Buffer) -> None:
    """Raise the refusal that a Bad status stands for, with the server's reason."""
    if status >> 31:
        diagnostics.skip(4)
        reason = struct_from_binary(ua.DiagnosticInfo, diagnostics).AdditionalInfo
        raise Refused(kind_of(status), Fault(status, reason or "").reason)
