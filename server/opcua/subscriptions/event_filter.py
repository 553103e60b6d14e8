"""A client's choice of events and of their fields (Part 4, 7.7 and 7.22.3)."""

import operator
import re
from collections.abc import Callable
from fnmatch import fnmatchcase
from typing import Any

from asyncua import ua
from asyncua.ua import FilterOperator as Operator
from asyncua.ua import ObjectIds as Id
from asyncua.ua import StatusCodes as Status
from asyncua.ua.ua_binary import extensionobject_to_binary

from server.opcua import limits, wire
from server.opcua.refusals import Fault
from server.opcua.space.address_space import AddressSpace
from server.opcua.space.nodes import Key, key_of, variant

CONDITION_ID = ""
"""The path of the field that holds the node id of the condition itself."""
_MAX_OPERANDS = 500


class Event:
    """Fields by browse path, such as "ActiveState/Id". Each is encoded once, when first wanted."""

    def __init__(self, kind: int, fields: dict[str, Any]) -> None:
        self.kind = kind
        self.fields = fields
        self._encoded: dict[str, bytes] = {}

    def encoded(self, path: str) -> bytes:
        if path not in self.fields:
            return wire.NULL
        if path not in self._encoded:
            self._encoded[path] = variant(self.fields[path])
        return self._encoded[path]


Operand = Callable[[Event, dict[int, Any]], Any]
"""Gets an event and the results of the clause's later elements."""


class EventFilter:
    def __init__(self, space: AddressSpace, asked: ua.EventFilter) -> None:
        self._space = space
        clauses, elements = asked.SelectClauses or [], asked.WhereClause.Elements or []
        if not 0 < len(clauses) <= limits.MAX_SELECT_CLAUSES:
            most = limits.MAX_SELECT_CLAUSES
            raise Fault(Status.BadEventFilterInvalid, f"Select from 1 to {most} fields.")
        operands = sum(len(element.FilterOperands or []) for element in elements)
        if len(elements) > limits.MAX_WHERE_ELEMENTS or operands > _MAX_OPERANDS:
            raise Fault(Status.BadEventFilterInvalid, "The where clause is too long.")
        self._fields = [self._field(clause) for clause in clauses]
        self._elements = [self._element(elements, index) for index in range(len(elements))]
        statuses = [
            ua.StatusCode(ua.UInt32(Status.Good if kinds else Status.BadTypeDefinitionInvalid))
            for kinds, _ in self._fields
        ]
        self.result = extensionobject_to_binary(ua.EventFilterResult(statuses))

    def select(self, event: Event) -> bytes:
        return wire.array(
            [
                event.encoded(path) if event.kind in kinds else wire.NULL
                for kinds, path in self._fields
            ]
        )

    def passes(self, event: Event) -> bool:
        """An element refers only to later ones, so working backwards needs no recursion."""
        results: dict[int, Any] = {}
        for index in reversed(range(len(self._elements))):
            try:
                results[index] = self._elements[index](event, results)
            except (TypeError, ua.UaError):  # a null, or values that cannot be compared
                results[index] = None
        return results.get(0, True) is True

    def _family(self, kind: ua.NodeId) -> frozenset[Key]:
        key = Id.BaseEventType if kind.is_null() else key_of(kind)
        if key is None or key not in self._space.family(Id.BaseEventType):
            return frozenset()
        return self._space.family(key)

    def _field(self, clause: ua.SimpleAttributeOperand) -> tuple[frozenset[Key], str]:
        path = "/".join(name.Name or "" for name in clause.BrowsePath or [])
        return self._family(clause.TypeDefinitionId), path[:200]

    def _element(self, elements: list[ua.ContentFilterElement], index: int) -> Operand:
        kind, given = elements[index].FilterOperator, elements[index].FilterOperands or []
        if kind == Operator.OfType:
            wanted = (
                given[0].Value.Value if given and isinstance(given[0], ua.LiteralOperand) else 0
            )
            if not isinstance(wanted, ua.NodeId):
                raise Fault(Status.BadEventFilterInvalid, "OfType takes an event type's node id.")
            kinds = self._family(wanted)
            return lambda event, _: event.kind in kinds
        if kind not in _OPERATORS:
            raise Fault(Status.BadMonitoredItemFilterUnsupported, f"{kind.name} is not supported.")
        count, apply = _OPERATORS[kind]
        if len(given) != count and not (kind == Operator.InList and len(given) > count):
            raise Fault(Status.BadEventFilterInvalid, f"{kind.name} takes {count} operands.")
        later = range(index + 1, len(elements))
        operands = [self._operand(one, later) for one in given]
        return lambda event, results: apply(*(operand(event, results) for operand in operands))

    def _operand(self, given: Any, later: range) -> Operand:
        if isinstance(given, ua.LiteralOperand):
            return lambda _, __: _comparable(given.Value)
        if isinstance(given, ua.ElementOperand) and given.Index in later:
            return lambda _, results: results[given.Index]
        if isinstance(given, ua.SimpleAttributeOperand):
            kinds, path = self._field(given)
            return lambda event, _: (
                _comparable(event.fields.get(path)) if event.kind in kinds else None
            )
        raise Fault(Status.BadEventFilterInvalid, "An operand of the where clause is not valid.")


def _comparable(value: Any) -> Any:
    value = value.Value if isinstance(value, ua.Variant) else value
    if isinstance(value, ua.NodeId):
        return (value.NamespaceIndex, value.Identifier)
    return value.Text if isinstance(value, ua.LocalizedText) else value


def _like(text: str, pattern: Any) -> bool:
    if not isinstance(pattern, str):
        return False
    glob = {"%": "*", "_": "?", "*": "[*]", "?": "[?]", "[^": "[!"}
    translated = re.sub(
        r"\\(.)|\[\^|[%_*?]", lambda m: f"[{m[1]}]" if m[1] else glob[m[0]], pattern[:200]
    )
    return fnmatchcase(text, translated)


def _both(a: Any, b: Any) -> bool | None:
    return False if a is False or b is False else (a is True and b is True) or None


def _negated(a: Any) -> bool | None:
    return not a if isinstance(a, bool) else None


_OPERATORS: dict[Operator, tuple[int, Callable[..., Any]]] = {
    Operator.Equals: (2, lambda a, b: None if a is None or b is None else a == b),
    Operator.IsNull: (1, lambda a: a is None),
    Operator.GreaterThan: (2, operator.gt),
    Operator.LessThan: (2, operator.lt),
    Operator.GreaterThanOrEqual: (2, operator.ge),
    Operator.LessThanOrEqual: (2, operator.le),
    Operator.Like: (2, _like),
    Operator.Not: (1, _negated),
    Operator.Between: (3, lambda a, low, high: low <= a <= high),
    Operator.InList: (2, lambda a, *choices: a in choices),
    Operator.And: (2, _both),
    Operator.Or: (2, lambda a, b: _negated(_both(_negated(a), _negated(b)))),
    Operator.BitwiseAnd: (2, operator.and_),
    Operator.BitwiseOr: (2, operator.or_),
}
