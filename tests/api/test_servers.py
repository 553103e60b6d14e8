"""Several servers behind one API, and servers that come and go."""

import json

import pytest

from tests.api.threaded import PASSWORD, RTP, Api, Server
from tests.live_site import until


@pytest.fixture
def east(tmp_path):
    with Server(tmp_path / "east", RTP | {"name": "east"}) as server:
        yield server


@pytest.fixture
def west(tmp_path):
    with Server(tmp_path / "west", RTP | {"name": "west"}) as server:
        yield server


def test_one_server_restarts_while_the_other_serves(east, west):
    with Api(east, west) as api, api.stream() as socket:

        def message():
            return json.loads(socket.recv())

        api.ok("PUT", "east/tags/P1", {"value": 1})
        api.ok("PUT", "west/tags/P1", {"value": 2})
        link = until(lambda: message()["plants"].get("west"))["link"]

        west.stop()
        lost = until(lambda: (m := message())["unreachable"] and m)
        assert (list(lost["plants"]), list(lost["unreachable"])) == (["east"], ["west"])
        assert west.url in api.ok("GET", "west/tags/P1", status=503)["detail"]
        assert west.url in api.ok("GET", "/healthz", status=503)["detail"]
        assert [plant["name"] for plant in api.ok("GET", "/api/plants")] == ["east"]
        assert f'softplant_server_up{{server="{west.url}"}} 0' in api.get("/metrics").text

        west.start()
        api.until_status(200)
        assert until(lambda: message()["plants"].get("west"))["link"] != link
        assert [api.ok("GET", f"{p}/tags/P1")["value"] for p in ("east", "west")] == [1, 2]


def test_the_api_may_start_before_its_server(tmp_path):
    server = Server(tmp_path)
    with Api(server, healthy=False) as api:
        api.ok("GET", "rtp/tags", status=503)
        api.ok("GET", "/api/plants", status=503)
        with server:
            api.until_status(200)


def test_two_plants_of_one_name_are_reported(east, tmp_path):
    twin = Server(tmp_path / "twin", RTP | {"name": "east"})
    with twin, Api(east, twin, healthy=False) as api:
        until(lambda: "two servers have a plant named east" in api.get("/healthz").text)


def test_each_server_has_its_own_users(east, west):
    east.add_user("ada", "operator")
    with Api(east, west, public=True) as api:
        api.ok("POST", "/api/session", {"name": "ada", "password": PASSWORD})
        api.ok("PUT", "east/tags/P1", {"value": 1})
        api.ok("PUT", "west/tags/P1", {"value": 1}, 403)
        api.ok("GET", "west/tags/P1")
