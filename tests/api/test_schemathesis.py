"""Generated requests, valid and not, get no 5xx, and every reply fits its schema."""

import os

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi import checks

from server.security import throttle
from tests.api.threaded import quick_hashes

EXAMPLES = int(os.environ.get("API_EXAMPLES", 5))  # for each route and kind of request
CHECKS = [
    not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_schema_conformance,
]
# Random names would all end in a 404, so most requests get real ones.
REAL = {"plant": ["rtp"], "tag": ["P1", "T1", "TIC.mode", "interlock.reset"], "loop": ["TIC"]}


@pytest.mark.parametrize("mode", GenerationMode)
def test_no_request_breaks_the_api(api, monkeypatch, mode):
    monkeypatch.setattr(throttle, "LONGEST_PAUSE", 0)
    schema = schemathesis.openapi.from_dict(api.ok("GET", "/openapi.json"))
    operations = [result.ok() for result in schema.get_all_operations()]
    assert len(operations) > 35
    with quick_hashes():
        for operation in operations:
            if mode is GenerationMode.POSITIVE or operation.body or operation.query:
                exercise(api, operation, mode)
    assert api.get("/healthz").status_code == 200


def exercise(api, operation, mode):
    @given(operation.as_strategy(mode), st.data())
    @settings(
        max_examples=EXAMPLES,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    def check(case, data):
        for name in sorted(REAL.keys() & set(case.path_parameters or ())):
            choices = [*3 * REAL[name], case.path_parameters[name]]
            case.path_parameters[name] = data.draw(st.sampled_from(choices))
        case.call_and_validate(api.url, checks=CHECKS)

    check()
    api.ok("PUT", "rtp/clock", {"paused": True})
