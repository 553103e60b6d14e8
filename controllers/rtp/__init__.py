"""Controllers for the wafer furnace."""
