"""Tag declarations, instruments and their faults, and the physics of each plant."""
