"""Waits until the API that we have started says that everything is scanning."""

import asyncio
import contextlib
import json
import ssl

PATIENCE = 90.0  # s


async def until_healthy(host: str, port: int, secure: bool) -> str | None:
    """Ask our own API until it is healthy. Return its last complaint if patience runs out."""
    context = None
    if secure:  # only to learn that our own child is up: nothing is sent or trusted
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    problem = "the API does not answer"
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(PATIENCE):
            while True:
                with contextlib.suppress(OSError, ValueError):
                    reader, writer = await asyncio.open_connection(host, port, ssl=context)
                    with contextlib.closing(writer):
                        writer.write(b"GET /healthz HTTP/1.0\r\nHost: localhost\r\n\r\n")
                        head, _, body = (await reader.read()).partition(b"\r\n\r\n")
                    if head[9:12] == b"200":
                        return None
                    problem = str(json.loads(body).get("detail", problem))
                await asyncio.sleep(0.1)
    return problem
