"""docker-compose.yml, checked without a Docker engine: the image itself is not built or run."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import httpx
import pytest
import yaml

from softplant.registry import DEMO
from softplant.testing import free_ports
from tests.live_site import until
from tests.offline import ROOT

FILE = ROOT / "docker-compose.yml"
SERVICES = yaml.safe_load(FILE.read_text())["services"]


def test_it_matches_the_compose_schema():
    schema = ("--builtin-schema", "vendor.compose-spec")
    subprocess.run([sys.executable, "-m", "check_jsonschema", *schema, FILE], check=True)


@pytest.mark.skipif(not shutil.which("docker-compose"), reason="docker-compose is not installed")
def test_docker_compose_accepts_it():
    subprocess.run(["docker-compose", "-f", FILE, "config", "-q"], check=True)


def test_ports_are_published_on_loopback_and_the_image_is_not_root():
    published = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert published == ["127.0.0.1:4840:4840", "127.0.0.1:8000:8000"]
    assert "\nUSER softplant\n" in (ROOT / "Dockerfile").read_text()


def test_each_services_own_command_and_health_check_work_as_plain_processes(tmp_path):
    opcua, http = free_ports(2)
    here = {"4840": opcua, "8000": http, "0.0.0.0": "127.0.0.1", "//server": "//127.0.0.1"}
    here["/state"] = tmp_path
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}

    def words(line):
        return shlex.split(re.sub("|".join(map(re.escape, here)), lambda m: str(here[m[0]]), line))

    def healthy(name):
        check = words(SERVICES[name]["healthcheck"]["test"])
        return subprocess.run(check, env=env, capture_output=True).returncode == 0

    with ExitStack() as stack:
        assert not healthy("server")
        for name, service in SERVICES.items():
            process = stack.enter_context(subprocess.Popen(words(service["command"]), env=env))
            stack.callback(process.terminate)
            if name == "server":
                until(lambda: healthy("server"), 120)
                assert not healthy("controller-rtp")
        for name in SERVICES:
            until(lambda name=name: healthy(name), 120)
        plants = f"http://127.0.0.1:{http}/api/plants"
        assert [plant["name"] for plant in httpx.get(plants).json()] == list(DEMO)
        assert httpx.put(f"{plants}/rtp/tags/TIC.sp", json={"value": 550}).status_code == 200
