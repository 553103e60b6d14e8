"""Pulse tests, as a sequence that the engine owns."""

from server.engine.sequences.pulse_test import commands
from server.engine.sequences.pulse_test.sequence import PulseTests

__all__ = ["PulseTests", "commands"]
