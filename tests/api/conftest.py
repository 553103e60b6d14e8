import pytest

from tests.api.threaded import RTP, Api, Server


@pytest.fixture(scope="module")
def shared_api(tmp_path_factory):
    batch = {"plant": "cooling_crystallizer", "controller": "none", "name": "vat"}
    with (
        Server(tmp_path_factory.mktemp("state"), RTP, batch) as server,
        Api(server, hostnames=["plc.example"]) as api,
    ):
        yield api


@pytest.fixture
def api(shared_api):
    """The API in front of `rtp` and `vat`, both paused at time zero without a controller."""
    for plant in ("rtp", "vat"):
        shared_api.ok("PUT", f"{plant}/clock", {"paused": True, "speed": 1})
        shared_api.ok("POST", f"{plant}/reset")
    return shared_api
