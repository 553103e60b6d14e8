"""Plants on the wall clock: pacing, the watchdog and the controller process."""
