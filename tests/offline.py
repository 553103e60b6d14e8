"""Plants to step by hand."""

from pathlib import Path

from server.engine.offline import Offline
from softplant.files.config import PlantTable

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples"
TANK = f"{EXAMPLES / 'tank.py'}:Tank"


def offline(plant="rtp", **keys):
    return Offline(PlantTable.parse({"plant": plant, **keys}).load())
