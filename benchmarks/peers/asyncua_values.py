"""Stock asyncua with many changing Doubles, written by its cheapest path: PORT COUNT."""

import itertools
import sys
from datetime import UTC, datetime

import uvloop
from asyncua import ua

from benchmarks.peers.driven import step_for_each_line
from benchmarks.peers.stock import stock_server


async def main(port: int, count: int) -> None:
    server, namespace = await stock_server(port)
    nodes = [ua.NodeId(f"many.v{number}", namespace) for number in range(count)]
    for node in nodes:
        await server.nodes.objects.add_variable(node, node.Identifier, 0.0)
    steps = itertools.count(1.0)

    async def step() -> None:
        time, now = next(steps), datetime.now(UTC)
        for number, node in enumerate(nodes):
            value = ua.Variant(time + number, ua.VariantType.Double)
            stamped = ua.DataValue(value, SourceTimestamp=now, ServerTimestamp=now)
            await server.write_attribute_value(node, stamped)

    async with server:
        await step_for_each_line(step)


if __name__ == "__main__":
    uvloop.run(main(int(sys.argv[1]), int(sys.argv[2])))
