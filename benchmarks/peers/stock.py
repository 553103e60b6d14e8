"""A stock asyncua server on loopback, with our namespace and no security."""

import logging

from asyncua import Server, ua


async def stock_server(port: int) -> tuple[Server, int]:
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    server = Server()
    await server.init()
    server.set_endpoint(f"opc.tcp://127.0.0.1:{port}")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    return server, await server.register_namespace("urn:softplant")
