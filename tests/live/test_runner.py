"""The wall-clock side of the engine, with the test's own clock."""

import gc

import msgpack
import pytest
from pytest import approx

from plants.core.errors import Refused
from server.engine.host import Host
from server.live import clock, port, watchdog
from server.live.commands import controller_setup
from server.live.controller_process import ControllerProcess
from server.live.site import Site
from server.settings import ServerSettings
from softplant import Controller
from softplant.files.config import PlantTable
from tests.offline import TANK


@pytest.fixture
def now(monkeypatch):
    seconds = [0.0]
    for module in clock, port, watchdog:
        monkeypatch.setattr(module, "monotonic", lambda: seconds[0])
    return seconds


@pytest.fixture
def runner(now, tmp_path):
    return Site([PlantTable(plant=TANK).load()], ServerSettings(tmp_path)).plants["tank"]


def answer(runner, **values):
    image = msgpack.unpackb(runner.image)
    envelope = {key: image[key] for key in ("epoch", "serial", "scan")}
    return msgpack.packb(envelope | {"values": values, "took": 0.0})


def watch(runner, now, seconds):
    for _ in range(seconds * 2):
        now[0] += 0.5
        for found in runner.watchdog.check(runner.engine, runner.port, runner.clock, now[0]):
            runner.feed(*found)


def test_lateness_does_not_add_up_and_overruns_are_counted(now):
    paced = clock.Clock(dt=0.1, speed=10, max_speed=10, always_lock_step=False)
    for step in range(60_000):
        now[0] = paced.deadline + (0.015 if step % 10_000 == 0 else 0.003)
        paced.tick(now[0])
    assert paced.deadline == approx(600.01, abs=1e-9)
    assert paced.overruns == 6


def test_the_watchdog_allows_for_start_up_then_trips_and_clears(runner, now):
    watch(runner, now, 10)
    assert not runner.values["watchdog"]
    runner.answer(answer(runner))
    runner.set_clock(speed=1)  # offers an image
    watch(runner, now, 2)
    assert not runner.values["watchdog"]
    watch(runner, now, 1)
    assert runner.values["watchdog"]
    runner.answer(answer(runner))
    assert not runner.values["watchdog"]


async def test_an_outside_plc_must_keep_writing(runner, now, tmp_path):
    user = Site([], ServerSettings(tmp_path)).users.anonymous
    runner.answer(answer(runner))
    await runner.write("LIC.mode", "remote", user)
    for _ in range(3):
        await runner.write("inflow", 40, user)
        watch(runner, now, 4)
    assert runner.values["inflow"] == 40
    watch(runner, now, 2)
    assert (runner.values["inflow"], runner.values["alarms"]) == (0, "LIC.remote")


def test_an_answer_from_before_a_reset_is_dropped(runner):
    stale = answer(runner, inflow=99.0)
    runner.load()
    runner.answer(stale)
    assert runner.values["inflow"] == 30
    runner.answer(answer(runner, inflow=1e9))
    assert runner.values["inflow"] == 100


@pytest.mark.parametrize("values", [{"inflow": "text"}, {"nothing": 1.0}, None])
def test_a_malformed_answer_is_refused(runner, values):
    with pytest.raises(Refused, match="not an answer"):
        runner.answer(answer(runner, **values) if values else b"\xc1")


def test_a_restarted_controller_warms_up_before_it_takes_its_checkpoint(runner):
    class Fussy(Controller):
        def start(self):
            self.scans = 0

        def warm_up(self):
            assert self.scans == 0

    earlier = Host(Fussy, runner.engine.catalogue.layout)
    earlier.controller.scans = 7
    runner.port.checkpoint = msgpack.packb(earlier.capture())
    process = ControllerProcess("tank", lambda *_: Fussy)
    process._set_up(controller_setup(runner), scan=0)
    gc.unfreeze()
    assert process.host.controller.scans == 7
