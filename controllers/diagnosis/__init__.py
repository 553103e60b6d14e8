"""Fault detection and isolation from model residuals, for any plant.

A plant's controller declares its residuals and possible causes (`setup`), compares the readings
with its own model, and hands each block of scans to a `Diagnoser`.
"""

from controllers.diagnosis.diagnoser import Block, Diagnoser
from controllers.diagnosis.findings import DIAGNOSIS_TAGS, Finding, publish
from controllers.diagnosis.setup import Cause, Residual, Setup

__all__ = [
    "DIAGNOSIS_TAGS",
    "Block",
    "Cause",
    "Diagnoser",
    "Finding",
    "Residual",
    "Setup",
    "publish",
]
