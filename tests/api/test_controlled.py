"""The routes that need a controller, on real processes. Each reply must fit its OpenAPI schema."""

import pytest
import schemathesis

from tests.live_site import LiveSite, until


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with LiveSite(tmp_path_factory.mktemp("site"), "rtp", "ammonia", "--lock-step") as site:
        yield site


@pytest.fixture(scope="module")
def call(site):
    schema = schemathesis.openapi.from_dict(site.http.get("/openapi.json").json())

    def call(method, path, json=None, status=200):
        response = site.http.request(method, f"/api/plants/{path}", json=json)
        assert response.status_code == status, response.text
        schema.find_operation_by_path(method, f"/api/plants/{path}").validate_response(response)
        return response.json()

    return call


def test_a_recipe_runs_and_is_stopped(call):
    call("PUT", "rtp/clock", {"paused": True})
    assert call("GET", "rtp/recipe") == {}
    call("PUT", "rtp/recipe", {"steps": [{"target": 510, "rate": 10, "soak": 100}]})
    call("PUT", "rtp/tags/TIC.sp", {"value": 400}, 409)
    call("POST", "rtp/clock/step", {"steps": 50})
    assert call("GET", "rtp/recipe")["phase"] == "soak"
    assert call("GET", "rtp/tags")["T1"]["value"] == pytest.approx(510, abs=1)
    assert call("DELETE", "rtp/recipe")["state"] == "aborted"


def test_a_pulse_test_is_cancelled_and_another_applied(call):
    call("POST", "rtp/reset")
    first = call("POST", "rtp/pulse-tests", status=202)["id"]
    call("POST", f"rtp/pulse-tests/{first}/apply", status=409)
    assert call("DELETE", f"rtp/pulse-tests/{first}")["state"] == "aborted"

    path = f"rtp/pulse-tests/{call('POST', 'rtp/pulse-tests', {'iterations': 1}, 202)['id']}"
    call("PUT", "rtp/clock", {"paused": False, "speed": 1000})
    until(lambda: call("GET", "rtp/pulse-tests")[-1]["state"] != "running", 200)
    call("PUT", "rtp/clock", {"paused": True})
    result = call("GET", path)["result"]
    assert call("POST", f"{path}/apply")["applied"]
    assert call("GET", "rtp/tags/model.tau")["value"] == pytest.approx(result["tau"])


def test_optimize_waits_for_fresh_advice_unless_paused(call):
    assert call("GET", "ammonia/diagnosis")["diagnosis"] == ""
    first, second = call("POST", "ammonia/optimize"), call("POST", "ammonia/optimize")
    assert second["run"] > first["run"]
    assert second["feasible"] and second["best"]["NH3"] > 0.99 * second["present"]["NH3"]
    call("PUT", "ammonia/clock", {"paused": True})
    assert call("POST", "ammonia/optimize", status=202)["run"] >= second["run"]
