import math
import socket
import struct
import subprocess
import sys
from pathlib import Path

import pytest
from pymodbus.client import ModbusTcpClient

from server.modbus import server as listener
from tests.api.threaded import RTP, Api, Server
from tests.live_site import until

EXAMPLES = Path(__file__).parents[2] / "examples"
SCAN, RESET, T1, T2, P1, BATCH, MODE, SP = 2, 8, 1000, 1002, 2000, 4000, 8000, 8002


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    vat = {"plant": "cooling_crystallizer", "controller": "none", "name": "vat"}
    with Server(tmp_path_factory.mktemp("state"), RTP, vat) as server:
        yield server


@pytest.fixture(scope="module")
def shared_api(server):
    with Api(server) as api:
        yield api


@pytest.fixture
def api(shared_api):
    shared_api.ok("PUT", "rtp/clock", {"paused": True})
    shared_api.ok("POST", "rtp/reset")
    return shared_api


@pytest.fixture
def client(server, api):
    with ModbusTcpClient("127.0.0.1", port=server.modbus_port, timeout=60) as client:
        yield client


@pytest.fixture
def raw(server):
    with socket.create_connection(("127.0.0.1", server.modbus_port), timeout=60) as connection:
        yield connection


def words(*numbers):
    return list(struct.unpack(f">{2 * len(numbers)}H", struct.pack(f">{len(numbers)}f", *numbers)))


def floats(response):
    registers = response.registers
    return struct.unpack(f">{len(registers) // 2}f", struct.pack(f">{len(registers)}H", *registers))


def frame(pdu, transaction=1, unit=1):
    data = bytes.fromhex(pdu)
    return struct.pack(">HHHB", transaction, 0, len(data) + 1, unit) + data


def value(api, tag, plant="rtp"):
    return api.ok("GET", f"{plant}/tags/{tag}")["value"]


def test_registers_hold_the_tags_high_word_first(api, client):
    api.ok("POST", "rtp/clock/step", {"steps": 3})
    assert client.read_holding_registers(SP, count=2).registers == [0x43FA, 0x0000]  # 500.0
    assert client.read_holding_registers(SCAN, count=2).registers == [0, 3]
    assert client.read_holding_registers(SCAN + 1).registers == [3]
    readings = [value(api, zone) for zone in ("T1", "T2", "T3")]
    assert floats(client.read_input_registers(T1, count=6)) == pytest.approx(readings, rel=1e-7)


def test_writes_reach_the_plant_and_the_journal(api, client):
    assert not client.write_registers(P1, words(0.3, 200, 300)).isError()
    assert [value(api, lamp) for lamp in ("P1", "P2", "P3")] == [0.3, 200, 300]
    assert not client.write_registers(MODE, [3, 0, *words(612.5)]).isError()
    assert (value(api, "TIC.mode"), value(api, "TIC.sp")) == ("remote", 612.5)
    assert api.ok("GET", "rtp/journal?kind=command")[0]["user"] == "modbus"
    both = client.readwrite_registers(
        read_address=P1, read_count=2, write_address=P1, values=words(7)
    )
    assert floats(both) == (7,)


def test_each_plant_has_its_unit_and_a_button_at_rest_does_nothing(api, client):
    assert client.write_register(BATCH, 0, device_id=2).registers == [0]
    assert value(api, "batch.state", "vat") == "running"
    assert client.write_register(BATCH, 2, device_id=2).registers == [2]
    assert value(api, "batch.state", "vat") == "held"


def test_a_bad_reading_is_nan_and_its_discrete_input_is_off(api, client):
    api.ok("POST", "rtp/faults", {"tag": "T2", "kind": "dropout"}, 201)
    api.ok("POST", "rtp/clock/step")
    assert math.isnan(*floats(client.read_holding_registers(T2, count=2)))
    assert client.read_discrete_inputs(T1, count=6).bits[:6:2] == [True, False, True]


@pytest.mark.parametrize(
    ("address", "registers", "code"),
    [
        (T1, words(1), 2),  # a sensor
        (P1, words(1)[:1], 2),  # half a float
        (P1 + 1, words(1), 2),  # halves of two
        (P1, words(1, 1, 1, 1), 2),  # past the last lamp
        (P1, words(1, 2001), 3),
        (P1, words(1, math.nan), 3),
        (MODE, [4], 3),
        (RESET, [2], 3),
        (MODE, [1], 4),  # auto, without a controller
    ],
)
def test_a_refused_write_has_its_code_and_changes_nothing(api, client, address, registers, code):
    before = api.ok("GET", "rtp/tags")
    assert client.write_registers(address, registers).exception_code == code
    assert api.ok("GET", "rtp/tags") == before


@pytest.mark.parametrize(
    ("request_", "unit", "answer"),
    [
        ("01 0000 0001", 1, "81 01"),  # there are no coils
        ("63", 1, "e3 01"),
        ("03 03e8 0007", 1, "83 02"),
        ("03 ffff 0002", 1, "83 02"),
        ("03 03e8 0000", 1, "83 03"),
        ("04 03e8 007e", 1, "84 03"),
        ("03 03", 1, "83 03"),
        ("10 07d0 0002 04 0000", 1, "90 03"),
        ("03 03e8 0001", 3, "83 0b"),
    ],
)
def test_a_wrong_request_gets_its_exception(raw, request_, unit, answer):
    raw.sendall(frame(request_, 77, unit))
    assert raw.makefile("rb").read(9) == frame(answer, 77, unit)


def test_requests_sent_together_or_in_pieces_are_answered_in_order(api, raw):
    requests = b"".join(frame("03 1f42 0002", number) for number in range(50))
    for start in range(0, len(requests), 31):
        raw.sendall(requests[start : start + 31])
    answers = b"".join(frame("03 04 43fa 0000", number) for number in range(50))
    assert raw.makefile("rb").read(len(answers)) == answers


def test_what_is_not_modbus_is_hung_up_on(raw):
    raw.sendall(b"POST / ")
    assert raw.recv(1) == b""


def test_a_request_that_never_ends_is_hung_up_on(raw, monkeypatch):
    monkeypatch.setattr(listener, "STALL_SECONDS", 0.1)
    raw.sendall(frame("03 03e8 0002")[:-1])
    assert raw.recv(1) == b""


def test_one_connection_too_many_is_closed(server, client, monkeypatch):
    assert not client.read_holding_registers(T1).isError()
    monkeypatch.setattr(listener, "MAX_CONNECTIONS", 1)
    with socket.create_connection(("127.0.0.1", server.modbus_port), timeout=60) as extra:
        assert extra.recv(1) == b""
    assert not client.read_holding_registers(T1).isError()


@pytest.mark.parametrize(("flag", "code"), [(False, 1), (True, 0)])
def test_off_loopback_only_the_flag_allows_writes(tmp_path, flag, code):
    with (
        Server(tmp_path, public=True, anonymous_writes=flag) as server,
        ModbusTcpClient("127.0.0.1", port=server.modbus_port, timeout=60) as client,
    ):
        assert client.write_registers(P1, words(1)).exception_code == code
        assert floats(client.read_holding_registers(SP, count=2, device_id=255)) == (500,)


@pytest.mark.parametrize("protocol", ["modbus", "opcua"])
def test_the_outside_controller_takes_the_wafer_to_its_setpoint(server, api, protocol):
    """The clock moves on only once the example has answered, so load cannot unsettle it."""
    where = ["--url", server.url] if protocol == "opcua" else ["--port", str(server.modbus_port)]
    words = [sys.executable, EXAMPLES / f"remote_{protocol}.py", *where, "--duration", "29"]
    values = server.site.plants["rtp"].values
    power = values["P1"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as example:
        try:
            for _ in range(20):
                until(lambda power=power: values["P1"] != power)
                assert values["TIC.mode"] == "remote"
                power = values["P1"]
                api.ok("POST", "rtp/clock/step", {"steps": 15})
            assert example.wait(60) == 0
        finally:
            example.kill()
        assert float(example.stdout.read().split()[-2]) == pytest.approx(550, abs=2)
    assert value(api, "T2.true") == pytest.approx(550, abs=3)
    assert value(api, "TIC.mode") == "manual"
