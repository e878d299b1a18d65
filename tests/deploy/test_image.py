"""What can be checked of the image and the Compose file without a Docker engine."""

import json
import os
import re
import subprocess
import sys

from lengthmax.cli import serve
from support.deploy import DEPLOY, ROOT, load, run_tool
from support.server import shared_server

DOCKERFILE = (ROOT / "Dockerfile").read_text()
COMPOSE = load(DEPLOY / "compose/compose.yaml")


def test_hadolint_has_no_complaint():
    assert run_tool("hadolint", "--failure-threshold", "style", ROOT / "Dockerfile") == ""


def test_the_image_and_the_pod_run_as_the_same_plain_user():
    user = load(DEPLOY / "base/deployment.yaml")["spec"]["template"]["spec"]["securityContext"]
    last_stage = DOCKERFILE.rpartition("\nFROM ")[2]
    assert f"\nUSER {user['runAsUser']}:{user['runAsGroup']}\n" in last_stage
    assert user["runAsUser"] != 0


def test_the_build_context_holds_exactly_what_is_copied():
    copies = re.findall(r"^COPY (?!--from)(.*) \S+$", DOCKERFILE, re.MULTILINE)
    copied = {source for sources in copies for source in sources.split()}
    assert copied == set(re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE))
    assert all((ROOT / source).exists() for source in copied)


def test_every_variable_is_one_that_the_server_reads():
    used = {
        *re.findall(r"LENGTHMAX_\w+", DOCKERFILE),
        *COMPOSE["services"]["lengthmax"]["environment"],
    }
    assert used <= {option.envvar for option in serve.command.params}


def test_the_health_check_passes_against_a_server():
    _, *arguments = json.loads(
        re.search(r"^HEALTHCHECK .*\n +CMD (.*)", DOCKERFILE, re.MULTILINE)[1]
    )
    variables = {**os.environ, "LENGTHMAX_HTTP_PORT": str(shared_server().http_port)}
    assert subprocess.run([sys.executable, *arguments], env=variables).returncode == 0


def test_compose_publishes_on_loopback_and_mounts_what_exists():
    for service in COMPOSE["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])
        for source in (volume.partition(":")[0] for volume in service["volumes"]):
            assert source in COMPOSE["volumes"] or (DEPLOY / "compose" / source).is_file()
    (job,) = load(DEPLOY / "compose/prometheus.yaml")["scrape_configs"]
    name, port = job["static_configs"][0]["targets"][0].split(":")
    assert (DEPLOY / "compose" / COMPOSE["services"][name]["build"]).resolve() == ROOT.resolve()
    assert f"LENGTHMAX_HTTP_PORT={port}" in DOCKERFILE
