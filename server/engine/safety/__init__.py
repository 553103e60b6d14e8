"""What acts when something goes wrong: alarms, interlocks and the watchdog's effects."""
