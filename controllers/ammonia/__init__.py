"""Controllers for the ammonia column."""
