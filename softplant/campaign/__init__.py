"""Sweeps a scenario over seeds, parameters, controllers and faults, on Dask."""
