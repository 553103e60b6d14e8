"""Plants that never stand still: they repeat a cycle."""
