"""The column's regulatory control."""

from controllers.pid_loops import PidLoops


class AmmoniaPI(PidLoops):
    """PI control of the main feed and of the four bed inlet temperatures."""
