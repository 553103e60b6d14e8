"""What a server keeps: state, the journal, history, snapshots and recordings."""

from server.storage import commands
from server.storage.storage import Storage

__all__ = ["Storage", "commands"]
