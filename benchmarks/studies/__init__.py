"""Studies of control quality that are too long for the tests. They need no quiet machine."""
