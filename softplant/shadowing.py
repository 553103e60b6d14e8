"""Says so plainly when a user's own `server.py` or `controllers/` hides one of our packages."""

import sys
from importlib.util import find_spec
from pathlib import Path

PACKAGES = ("hmi_api", "server", "controllers", "plants")


def find_shadow() -> str | None:
    home = Path(__file__).resolve().parent.parent
    for name in PACKAGES:
        spec = sys.modules[name].__spec__ if name in sys.modules else find_spec(name)
        if spec and spec.origin and Path(spec.origin).resolve().parent != home / name:
            found = Path(spec.origin)
            found = found.parent if found.name == "__init__.py" else found
            return (
                f"{found} hides softplant's own package {name!r}. "
                "Rename it, or start Python with -P so that the working folder is not searched."
            )
    return None
