"""A bare asyncua method call, 5 Doubles in and 20 out: (server | client) PORT (asyncio | uvloop).

For each line on its input, a number of seconds, the client prints its calls per second.
"""

import asyncio
import gc
import sys
import time

import uvloop
from asyncua import Client, ua

from benchmarks.peers.stock import stock_server

METHOD = ua.NodeId("exchange", 2)


async def server(port: int) -> None:
    async def exchange(_: ua.NodeId, outputs: ua.Variant) -> list[ua.Variant]:
        return [ua.Variant(4 * outputs.Value, ua.VariantType.Double)]

    stock, _ = await stock_server(port)
    await stock.nodes.objects.add_method(METHOD, "exchange", exchange)
    async with stock:
        gc.freeze()
        print("ready", flush=True)
        await asyncio.Event().wait()


async def client(port: int) -> None:
    connection = Client(f"opc.tcp://127.0.0.1:{port}", timeout=60, watchdog_intervall=3600)
    connection.session_timeout = 600_000
    async with connection:
        gc.freeze()
        print("ready", flush=True)
        for line in sys.stdin:
            calls, began = 0, time.perf_counter()
            while (took := time.perf_counter() - began) < float(line):
                await connection.nodes.objects.call_method(METHOD, ua.Variant(5 * [1.0]))
                calls += 1
            print(calls / took, flush=True)


if __name__ == "__main__":
    role = {"server": server, "client": client}[sys.argv[1]]
    {"asyncio": asyncio, "uvloop": uvloop}[sys.argv[3]].run(role(int(sys.argv[2])))
