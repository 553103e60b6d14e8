"""What the continuous crystallizer's controllers share: their own copy of its parameters."""

from controllers.base import Image
from plants.core.tags import tuning
from plants.particulate.continuous import NOMINAL
from plants.particulate.moments import Groups

HANDOVER_LAG = 180.0  # s
MODEL_TAGS = (
    tuning("model.Da", "The model's Damkohler number", NOMINAL.Da, "", 10, 2000),
    tuning("model.F", "The model's nucleation barrier", NOMINAL.F, "", 0.5, 20),
    tuning("model.alpha", "The model's scaled density", NOMINAL.alpha, "", 15, 200),
)


def groups(image: Image) -> Groups:
    return Groups(image["model.Da"], image["model.F"], image["model.alpha"])
