import os
import subprocess
import sys
import zipfile

import httpx

from tests.live_site import LiveSite
from tests.offline import ROOT


def test_the_wheel_holds_every_file_and_runs_outside_the_checkout(tmp_path, monkeypatch):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        held = set(wheel.namelist())
    static = (path for path in (ROOT / "hmi_api/static").rglob("*") if path.is_file())
    assert {path.relative_to(ROOT).as_posix() for path in static} <= held

    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"), prepend=os.pathsep)
    where = [sys.executable, "-P", "-c", "import softplant; print(softplant.__file__)"]
    assert subprocess.check_output(where, text=True).startswith(str(tmp_path))
    with LiveSite(tmp_path, "rtp") as site:
        assert "<html" in httpx.get(site.url).text
        assert abs(site.value("rtp", "T1") - 500) < 5
