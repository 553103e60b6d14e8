"""The scan engine. It knows no wall clock, so one seed gives one result at every pace."""
