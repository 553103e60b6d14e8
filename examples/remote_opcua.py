"""An outside PLC that controls the wafer furnace over OPC UA.

    softplant up rtp
    python examples/remote_opcua.py --setpoint 550

It takes the loop in `remote`, runs PI on the mean temperature, and hands the loop back. If it is
killed instead, the watchdog puts the lamps in their safe state.
"""

import argparse
import asyncio
from statistics import fmean

from asyncua import Client

MAX_POWER = 2000.0
KP, TI = 0.005, 8.0  # the factor on the lamps' power per kelvin, and s


async def control(client, tag, setpoint, duration):
    zones, lamps = [tag(f"T{n}") for n in "123"], [tag(f"P{n}") for n in "123"]
    powers = await client.read_values(lamps)  # their ratios keep the wafer even
    if max(powers) == 0:
        raise SystemExit("The lamps are off: start with the furnace warm")
    most, integral = MAX_POWER / max(powers), 1.0
    start = now = await tag("time").read_value()
    while now - start < duration:
        await asyncio.sleep(0.05)
        clock, *readings = await client.read_attributes([tag("time"), *zones])
        before, now = now, clock.Value.Value
        good = [reading.Value.Value for reading in readings if reading.StatusCode.is_good()]
        error = setpoint - fmean(good) if good else 0.0
        integral = min(max(integral + KP * error * min(now - before, TI) / TI, 0.0), most)
        factor = min(max(integral + KP * error, 0.0), most)
        await client.write_values(lamps, [min(factor * power, MAX_POWER) for power in powers])
    print(f"The wafer is at {setpoint - error:.1f} degC")


async def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--url", default="opc.tcp://127.0.0.1:4840")
    parser.add_argument("--setpoint", type=float, default=550.0, help="degC")
    parser.add_argument("--duration", type=float, default=40.0, help="simulated seconds")
    args = parser.parse_args()

    async with Client(args.url) as client:
        namespace = await client.get_namespace_index("urn:softplant")

        def tag(name):
            return client.get_node(f"ns={namespace};s=rtp.{name}")

        former_mode = await tag("TIC.mode").read_value()
        await tag("TIC.mode").write_value("remote")
        try:
            await control(client, tag, args.setpoint, args.duration)
        finally:
            await tag("TIC.mode").write_value(former_mode)


asyncio.run(main())
