"""Node ids, which the server and its clients agree on and which never change."""

NAMESPACE_URI = "urn:softplant"
NAMESPACE = 2
"""The index of `NAMESPACE_URI`: 0 is OPC UA's own and 1 is the server's."""

SITE = "softplant"
COMMAND = "softplant.command"
SERVICE_URI = "urn:softplant:service"
SERVICE_USER = "softplant:service"


def member(plant: str, name: str) -> str:
    """The id of a plant's tag, folder or command."""
    return f"{plant}.{name}"


def part(node: str, name: str) -> str:
    """The id of something that belongs to a node. No tag has a slash, so none can clash."""
    return f"{node}/{name}"
