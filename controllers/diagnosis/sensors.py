"""Faults that show in a sensor's own signal, with no model."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from controllers.diagnosis.setup import Vector
from plants.core.tags import Tag

SIGNAL_KINDS = ("dropout", "frozen", "noise")
SAMPLES = 30  # that the checks look back over
FROZEN_SAMPLES = 10
TOO_NOISY = 3.5  # times the sensor's own noise

# The median size of white noise's second difference, in standard deviations.
WHITE_ROUGHNESS = 0.6745 * 6**0.5


def signal_faults(
    tags: Sequence[Tag], samples: Vector, uncommanded: Vector, known: Sequence[str]
) -> dict[str, str]:
    """Return the kind of fault of each faulty sensor. `samples` has a column for each tag.

    `uncommanded` is the same without what the commands explain. `known` are the
    sensors already found to be noisy.
    """
    names = [tag.name for tag in tags]
    faults = dict.fromkeys(compress(names, np.isnan(samples.sum(0))), "dropout")
    if len(samples) < FROZEN_SAMPLES:
        return faults
    noise = np.array([tag.noise or np.inf for tag in tags])
    # Roughness counts if it lasts, and is not merely a valve that follows a restless command.
    halves = np.array_split(np.abs(np.diff([samples, uncommanded], 2, axis=1)), 2, axis=1)
    lasting = np.min([np.median(half, axis=1) for half in halves], axis=(0, 1))
    roughness = np.nan_to_num(lasting / WHITE_ROUGHNESS / noise)

    # A constant reading is a fault only where the other sensors show their noise.
    if np.median(roughness) > 0.25:
        constant = np.ptp(samples[-FROZEN_SAMPLES:], axis=0) == 0
        faults |= dict.fromkeys(compress(names, constant), "frozen")

    # A noisy sensor shakes its loop, and with it other readings: only the worst is blamed.
    if len(samples) >= SAMPLES:
        rough = dict(zip(names, roughness.tolist(), strict=True))
        faults |= {name: "noise" for name in known if rough[name] > TOO_NOISY / 3}
        worst = max(rough, key=rough.__getitem__)
        if rough[worst] > TOO_NOISY:
            faults[worst] = "noise"
    return faults
