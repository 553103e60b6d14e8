"""Commands as methods."""

import json

import pytest
from asyncua import ua

from server.engine.commands import ENGINE_COMMANDS
from server.live.site import RUNNER_COMMANDS
from tests.opcua.rig import names, tag


async def call(client, method, *arguments, owner="echo"):
    variants = [ua.Variant(argument) for argument in arguments]
    request = ua.CallMethodRequest(tag(owner), tag(method), variants)
    return (await client.uaclient.call([request]))[0]


async def test_every_command_is_a_method_with_declared_arguments(client):
    methods = await client.get_node(tag("echo")).get_methods()
    assert {m.nodeid for m in methods} == {tag(name) for name in ENGINE_COMMANDS | RUNNER_COMMANDS}
    inputs = await client.get_node(tag("inject_fault")).get_child("0:InputArguments")
    declared = [
        (a.Name, ua.ObjectIdNames[a.DataType.Identifier]) for a in await inputs.read_value()
    ]
    assert declared == [
        *(("tag", "String"), ("kind", "String"), ("value", "Double"), ("duration", "Double"))
    ]


async def test_optional_arguments_may_be_null_or_left_out(client, rig):
    result = await call(client, "inject_fault", "level", "bias", 2)
    assert json.loads(result.OutputArguments[0].Value)["value"] == 2
    result = await call(client, "inject_fault", "valve", "blocked", None, 30.0)
    assert result.StatusCode.is_good()
    assert rig.runner.values["fault"] == "level:bias;valve:blocked"


@pytest.mark.parametrize(
    ("method", "arguments", "expected"),
    [
        ("set_mode", ["LIC"], "BadArgumentsMissing"),
        ("set_mode", ["LIC", "manual", 1], "BadTooManyArguments"),
        ("set_mode", ["LIC", "auto"], "BadInvalidState"),
        ("set_mode", ["XIC", "manual"], "BadNotFound"),
        ("set_clock", [float("nan")], "BadOutOfRange"),
        ("start_recipe", ["[{"], "BadTypeMismatch"),
        ("other.set_mode", ["LIC", "manual"], "BadMethodInvalid"),
        ("level", [], "BadMethodInvalid"),
    ],
)
async def test_a_bad_call_gets_its_status(client, method, arguments, expected):
    assert (await call(client, method, *arguments)).StatusCode.name == expected


async def test_an_argument_of_the_wrong_type_is_pointed_out(client):
    result = await call(client, "inject_fault", "level", "bias", "2")
    assert result.StatusCode.name == "BadInvalidArgument"
    assert names(result.InputArgumentResults) == ["Good", "Good", "BadTypeMismatch"]


@pytest.mark.parametrize(
    ("arguments", "kind", "text"),
    [
        (["echo", "read_tag", '{"tag": "valve"}', ""], "", '"value":10.0'),
        (["", "list_plants", "", ""], "", '"name":"other"'),
        (["eco", "read_tag", "{}", ""], "unknown", "did you mean 'echo'"),
        (["echo", "read_tag", "[]", ""], "type", "JSON object"),
        (["echo", "read_tag", "[" * 100_000, ""], "type", "not JSON"),
        (["echo", "get_clock", "", "made-up"], "login", ""),
    ],
    ids=lambda value: str(value)[:30],
)
async def test_any_command_can_be_called_with_json(client, arguments, kind, text):
    result = await call(client, "softplant.command", *arguments, owner="softplant")
    refusal, body = (output.Value for output in result.OutputArguments)
    assert refusal == kind
    assert text in body
