"""Identification: test designs, model fits and the tuning that follows from a model."""
