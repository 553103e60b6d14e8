"""The Modbus TCP listener.

pymodbus decodes, carries out and encodes the requests. The connections are ours, since its own
server has no limit on them and holds only the latest of the requests that a client has sent.
"""

import asyncio
import contextlib
import struct
from typing import Any, Self

from pymodbus.constants import ExcCodes
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU

from server.live.site import Site
from server.modbus.device import Device, devices

MAX_CONNECTIONS = 100
IDLE_SECONDS = 600.0  # a connection that sends no request for this long is closed
STALL_SECONDS = 10.0  # likewise one that stops inside a request, or takes no answer

FUNCTIONS = (2, 3, 4, 6, 16, 23)
WRITE_SINGLE_REGISTER = 6
_HEADER = struct.Struct(">HHHB")  # transaction, protocol, length from the unit id on, unit id
_LONGEST_PDU = 253


class ModbusServer:
    """`async with ModbusServer(site):` serves on the host and Modbus port of its settings."""

    def __init__(self, site: Site) -> None:
        self._settings, self._devices = site.settings, devices(site)
        self._framer = FramerSocket(DecodePDU(is_server=True))
        self._clients: set[asyncio.StreamWriter] = set()

    async def __aenter__(self) -> Self:
        host, port = self._settings.host, self._settings.modbus_port
        self._listener = await asyncio.start_server(self._serve, host, port)
        self.port: int = self._listener.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_: object) -> None:
        self._listener.close()
        for writer in list(self._clients):
            writer.transport.abort()
        await self._listener.wait_closed()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._clients.add(writer)
        try:
            with contextlib.suppress(OSError, asyncio.IncompleteReadError):
                welcome = len(self._clients) <= MAX_CONNECTIONS
                while welcome:
                    welcome = await self._exchange(reader, writer)
                    await asyncio.sleep(0)  # a burst of requests must not hold up a scan
        finally:
            self._clients.remove(writer)
            writer.transport.abort()

    async def _exchange(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> bool:
        """Answer one request. False if what came is not Modbus."""
        async with asyncio.timeout(IDLE_SECONDS):
            transaction, protocol, length, unit = _HEADER.unpack(
                await reader.readexactly(_HEADER.size)
            )
        if protocol or not 1 <= length - 1 <= _LONGEST_PDU:
            return False
        async with asyncio.timeout(STALL_SECONDS):
            request = await reader.readexactly(length - 1)
        answer = await _answer(self._devices.get(unit), unit, request)
        writer.write(
            self._framer.encode(bytes([answer.function_code]) + answer.encode(), unit, transaction)
        )
        async with asyncio.timeout(STALL_SECONDS):
            await writer.drain()
        return True


async def _answer(device: Device | None, unit: int, data: bytes) -> ModbusPDU:
    function = data[0]
    if device is None:
        return ExceptionResponse(function, ExcCodes.GATEWAY_NO_RESPONSE)
    if function not in FUNCTIONS:
        return ExceptionResponse(function, ExcCodes.ILLEGAL_FUNCTION)
    request = DecodePDU.pdu_table[function][0]()
    try:
        request.decode(data[1:])
    except (ValueError, struct.error):  # a quantity out of range, or a request that is too short
        return ExceptionResponse(function, ExcCodes.ILLEGAL_VALUE)
    store: Any = device
    answer = await request.datastore_update(store, unit)
    # This function's answer is an echo, where pymodbus reads back; a button reads back as 0.
    return request if function == WRITE_SINGLE_REGISTER and not answer.isError() else answer
