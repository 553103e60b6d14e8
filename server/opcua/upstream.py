"""Every override of asyncua's internals, each with what is wrong upstream."""

import asyncio
from typing import Any

from asyncua import Client, ua
from asyncua.client.ua_client import UASocketProtocol
from asyncua.common.utils import Buffer
from asyncua.ua import ua_binary


def send_encoded(protocol: UASocketProtocol, request: bytes) -> "asyncio.Future[Buffer]":
    """Send a request that is already encoded. Upstream sends only trees of objects."""
    if protocol.transport is None or protocol.transport.is_closing():
        raise ConnectionError("The connection is closed.")
    protocol._request_id = number = protocol._request_id % 0xFFFF_FFFF + 1
    protocol._callbackmap[number] = response = asyncio.get_running_loop().create_future()
    protocol.transport.write(protocol._connection.message_to_binary(request, request_id=number))
    return response


def stop_publishing(client: Client) -> None:
    """Upstream goes on sending Publish requests into a lost connection, with a traceback each."""
    if publishing := client.uaclient.session._publish_task:
        publishing.cancel()


class StrictBuffer(Buffer):
    """Upstream reads a negative length by going backwards, so decoding can run for ever."""

    def read(self, size: int) -> bytes:
        if size < 0:
            raise ua.UaError("A length is negative.")
        return super().read(size)

    def copy(self, size: int = -1) -> "StrictBuffer":
        size = self._size if size == -1 else min(size, self._size)
        return StrictBuffer(self._data, self._cur_pos, size)


def refuse_hollow_arrays() -> None:
    """Upstream allocates arrays of Null, and matrices, by their declared size and not their data.

    A request of a few bytes could so take gigabytes. No node of ours has such a value.
    """
    decoder_for = ua_binary._create_uatype_array_deserializer

    def refuse(_: Buffer) -> Any:
        raise ua.UaError("An array cannot be of type Null.")

    def unpack_array(vtype: ua.VariantType, data: Any) -> Any:
        return (refuse if vtype == ua.VariantType.Null else decoder_for(vtype))(data)

    ua_binary.unpack_uatype_array = unpack_array
    ua_binary._reshape = lambda flat, dims: flat
