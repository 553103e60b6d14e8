"""An outside PLC that controls the wafer furnace over Modbus TCP.

    softplant up rtp --modbus-port 5020
    python examples/remote_modbus.py --port 5020 --setpoint 550

It takes the loop in `remote`, runs PI on the mean temperature, and hands the loop back. If it is
killed instead, the watchdog puts the lamps in their safe state.
"""

import argparse
import math
import time

from pymodbus.client import ModbusTcpClient

# From `softplant modbus-map rtp`
TIME, TEMPERATURES, LAMPS, MODE = 0, 1000, 2000, 8000
REMOTE, MAX_POWER = 3, 2000.0
KP, TI = 0.005, 8.0  # the factor on the lamps' power per kelvin, and s
FLOAT32 = ModbusTcpClient.DATATYPE.FLOAT32

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--host", default="127.0.0.1")
parser.add_argument("--port", type=int, default=5020)
parser.add_argument("--unit", type=int, default=1, help="the plant's unit id")
parser.add_argument("--setpoint", type=float, default=550.0, help="degC")
parser.add_argument("--duration", type=float, default=40.0, help="simulated seconds")
args = parser.parse_args()
client = ModbusTcpClient(args.host, port=args.port)


def checked(response):
    if response.isError():
        raise SystemExit(f"Refused with exception {response.exception_code}: see the server's log")
    return response.registers


def read(address, count):
    return checked(client.read_holding_registers(address, count=count, device_id=args.unit))


def read_floats(address, count):
    return client.convert_from_registers(read(address, 2 * count), FLOAT32)


def write(address, words):
    checked(client.write_registers(address, words, device_id=args.unit))


def control():
    powers = read_floats(LAMPS, 3)  # their ratios keep the wafer even, so all are scaled alike
    if max(powers) == 0:
        raise SystemExit("The lamps are off: start with the furnace warm")
    most, integral = MAX_POWER / max(powers), 1.0
    start = now = read_floats(TIME, 1)
    while now - start < args.duration:
        time.sleep(0.05)
        before, now = now, read_floats(TIME, 1)
        error = args.setpoint - sum(read_floats(TEMPERATURES, 3)) / 3
        if math.isnan(error):  # a Bad pyrometer: hold
            error = 0.0
        integral = min(max(integral + KP * error * min(now - before, TI) / TI, 0.0), most)
        factor = min(max(integral + KP * error, 0.0), most)
        write(LAMPS, client.convert_to_registers([factor * power for power in powers], FLOAT32))
    print(f"The wafer is at {sum(read_floats(TEMPERATURES, 3)) / 3:.1f} degC")


if not client.connect():
    raise SystemExit(f"Nothing answers on port {args.port}: start softplant with --modbus-port")
with client:
    former_mode = read(MODE, 1)
    write(MODE, [REMOTE])
    try:
        control()
    finally:
        write(MODE, former_mode)
