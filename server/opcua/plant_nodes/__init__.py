"""What a plant looks like from outside: its tags, commands, alarms and controller link."""
