"""The tags for wall-clock figures, which only a live plant has."""

from functools import partial

from plants.core.tags import Role, status

PACES = ("real_time", "lock_step")

_diagnostic = partial(status, role=Role.DIAGNOSTIC)
DIAGNOSTIC_TAGS = (
    _diagnostic("clock.speed", "Simulated seconds per second", 1.0, "", 0, 1e6),
    _diagnostic("clock.paused", "Whether the clock is paused", False),
    _diagnostic("clock.pace", "Whether the plant waits for its controller", "", choices=PACES),
    _diagnostic("clock.lateness", "How late the last step began", 0.0, "ms", 0, 1000),
    _diagnostic("clock.overruns", "Steps that began a whole step late", 0, "", 0, 2**31),
    _diagnostic("scan.time", "How long the controller's last scan took", 0.0, "ms", 0, 1000),
    _diagnostic("scan.lateness", "How late that scan was, link included", 0.0, "ms", 0, 1000),
    _diagnostic("scan.overruns", "Scans whose answer missed its step", 0, "", 0, 2**31),
)
