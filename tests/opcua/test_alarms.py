"""Alarms & Conditions."""

import asyncio

import pytest
from asyncua import ua
from asyncua.ua import FilterOperator as Operator
from asyncua.ua import ObjectIds as Id
from asyncua.ua import uaerrors as errors

from tests.opcua.rig import Subscription, tag

FIELDS = ("EventId", "EventType", "ConditionName", "ActiveState/Id", "AckedState/Id", "Retain")
HIGH = tag("echo/alarms/level.high")


def field(path):
    steps = [ua.QualifiedName(step) for step in path.split("/")]
    return ua.SimpleAttributeOperand(ua.NodeId(Id.BaseEventType), steps, 13)


def element(operator, *operands):
    given = [
        o if "Operand" in type(o).__name__ else ua.LiteralOperand(ua.Variant(o)) for o in operands
    ]
    return ua.ContentFilterElement(operator, given)


async def listen(client, *where, node=None, **parameters):
    subscription = await Subscription.create(client)
    chosen = ua.EventFilter([field(path) for path in FIELDS], ua.ContentFilter(list(where)))
    subscription.result = await subscription.monitor(
        node or ua.NodeId(Id.Server), attribute=12, Filter=chosen, **parameters
    )
    return subscription


async def events(subscription):
    return [[v.Value for v in n.EventFields] for n in await subscription.notifications()]


def acknowledge(client, event_id, condition=HIGH):
    method = ua.NodeId(Id.AcknowledgeableConditionType_Acknowledge)
    return client.get_node(condition).call_method(method, event_id, ua.LocalizedText("seen"))


def refresh(subscription):
    number = ua.Variant(subscription.id, ua.VariantType.UInt32)
    return subscription.client.get_node(Id.ConditionType).call_method("0:ConditionRefresh", number)


async def test_the_stock_client_gets_a_whole_alarm_at_the_server_object(client, rig):
    got = asyncio.Queue()

    class Handler:
        event_notification = got.put_nowait

    subscription = await client.create_subscription(10, Handler())
    await subscription.subscribe_alarms_and_conditions(evtypes=Id.AlarmConditionType)
    await rig.level(160)
    event = await got.get()
    assert (event.Message.Text, event.Severity) == ("The level is high", 750)
    assert (event.SourceNode, event.NodeId) == (tag("level"), HIGH)
    assert (event.ActiveState.Text, event.Retain) == ("Active", True)
    assert await (await client.get_node(HIGH).get_child(["0:ActiveState", "0:Id"])).read_value()


async def test_an_alarm_s_life(client, rig):
    subscription = await listen(client)
    await rig.level(160)
    ((raised, *_),) = await events(subscription)
    with pytest.raises(errors.BadEventIdUnknown):
        await acknowledge(client, bytes(16))
    with pytest.raises(errors.BadNodeIdInvalid):
        await acknowledge(client, raised, tag("level"))
    await acknowledge(client, raised)
    assert rig.runner.engine.alarms.all["level.high"].comment == "seen"
    with pytest.raises(errors.BadConditionBranchAlreadyAcked):
        await acknowledge(client, raised)
    await rig.level(0, 160, 0)
    assert [event[3:] for event in await events(subscription)] == [
        [True, True, True],  # active, acknowledged, retained
        [False, True, False],
        [True, False, True],
        [False, False, True],
    ]
    with pytest.raises(errors.BadEventIdUnknown):  # It was about the time before.
        await acknowledge(client, raised)


async def test_refresh_replays_each_retained_alarm_to_the_one_who_asked(client, rig):
    await rig.level(160, -60)
    async with rig.client() as other:
        bystander, subscription = (
            await listen(other),
            await listen(client, element(Operator.OfType, ua.NodeId(Id.AlarmConditionType))),
        )
        await refresh(subscription)
        assert [(event[1].Identifier, event[2]) for event in await events(subscription)] == [
            (Id.RefreshStartEventType, None),
            (Id.AlarmConditionType, "level.high"),
            (Id.AlarmConditionType, "level.low"),
            (Id.RefreshEndEventType, None),
        ]
        assert await events(bystander) == []
        with pytest.raises(errors.BadSubscriptionIdInvalid):
            await refresh(Subscription(other, subscription.id))


async def test_one_item_is_refreshed_and_the_alarm_s_own_method_acknowledges(client, rig):
    await rig.level(160)
    subscription = await listen(client)
    ids = [ua.Variant(n, ua.VariantType.UInt32) for n in (subscription.id, *subscription.items)]
    await client.get_node(Id.ConditionType).call_method("0:ConditionRefresh2", *ids)
    _, (raised, *_), _ = await events(subscription)
    await client.get_node(HIGH).call_method("0:Acknowledge", raised, ua.LocalizedText(""))
    assert rig.runner.engine.alarms.all["level.high"].acknowledged


async def test_a_shelved_alarm_says_so(client, rig):
    subscription = await listen(
        client, element(Operator.Equals, field("SuppressedOrShelved"), True)
    )
    await rig.level(160)
    await rig.command("shelve_alarm", id="level.high")
    assert [event[2:] for event in await events(subscription)] == [["level.high", True, True, True]]


async def test_a_reset_clears_the_alarms(client, rig):
    await rig.level(160)
    subscription = await listen(client)
    await rig.command("reset_plant")
    assert (await events(subscription))[-1][2:] == ["level.high", False, True, False]


async def test_a_plant_s_object_has_only_its_own_alarms(client, rig):
    subscription = await listen(client, node=tag("other"))
    await rig.level(160)
    assert await events(subscription) == []


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ([element(Operator.GreaterThan, field("Severity"), 500)], {"level.high"}),
        ([element(Operator.Between, field("Severity"), 1, 300)], {"level.low"}),
        ([element(Operator.Like, field("Message"), "%<l_w>")], {"level.low"}),
        ([element(Operator.InList, field("SourceNode"), tag("valve"), tag("time"))], set()),
        ([element(Operator.OfType, ua.NodeId(Id.AuditEventType))], set()),
        ([element(Operator.LessThan, field("Unknown"), 1)], set()),
        (
            [
                element(Operator.And, ua.ElementOperand(1), field("ActiveState/Id")),
                element(Operator.Not, ua.ElementOperand(2)),
                element(Operator.Equals, field("ConditionName"), "level.low"),
            ],
            {"level.high"},
        ),
    ],
)
async def test_where_clauses(client, rig, where, expected):
    subscription = await listen(client, *where)
    await rig.level(160, -60)
    assert {event[2] for event in await events(subscription)} == expected


async def test_a_where_clause_that_refers_to_itself_is_refused(client):
    subscription = await listen(client, element(Operator.Not, ua.ElementOperand(0)))
    assert subscription.result.StatusCode.name == "BadEventFilterInvalid"


async def test_lost_events_leave_one_overflow_event(client, rig):
    subscription = await listen(client, QueueSize=100)
    await rig.level(*60 * [160, 0])
    kinds = [event[1].Identifier for event in await events(subscription)]
    assert kinds == [Id.EventQueueOverflowEventType] + 99 * [Id.AlarmConditionType]
