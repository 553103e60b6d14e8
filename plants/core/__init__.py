"""What every plant is made of: tags, loops, parameters, instruments and faults."""
