"""A Ray cluster that is lost or out of reach raises an error that says whether to try again."""

import operator
import os

import psutil
import pytest

from lengthmax.cluster import ClusterError, ClusterUnavailableError, health, open_executor
from lengthmax.cluster.connect import credentials_of
from lengthmax.cluster.local import SUPPORTED_RELEASES, LocalCluster
from support.cli import run_cli
from support.requirements import requirements


@pytest.fixture
def head():
    """The only node of a cluster. It has no CPU, so tasks wait and a pass never ends."""
    with LocalCluster() as cluster:
        node = psutil.Process(cluster.add_node(0).pid)
        with credentials_of(cluster):
            yield cluster.address, {child.name(): child for child in node.children()}


def run_a_pass(address, meanwhile=lambda: None):
    once = [meanwhile]
    with open_executor(address) as executor:
        list(executor.map(operator.mul, 2, range(3), lambda _: once and once.pop()()))


@pytest.mark.system
def test_a_pass_does_not_wait_for_ever_for_a_worker(head, monkeypatch):
    address, _ = head
    monkeypatch.setattr(health, "WORKER_TIMEOUT_SECONDS", 1)
    with pytest.raises(ClusterUnavailableError, match="no node with a CPU"):
        run_a_pass(address)


@pytest.mark.system
def test_the_loss_of_the_head_is_raised(head, monkeypatch):
    address, processes = head
    monkeypatch.setattr(health, "HEAD_TIMEOUT_SECONDS", 2)
    with pytest.raises(ClusterUnavailableError, match="head has not answered"):
        run_a_pass(address, processes["gcs_server"].kill)


@pytest.mark.system
def test_a_driver_needs_a_node_of_its_own_and_the_token(head, monkeypatch):
    address, processes = head
    with pytest.raises(ClusterUnavailableError, match="node on this machine has died"):
        run_a_pass(address, processes["raylet"].kill)
    with pytest.raises(ClusterUnavailableError, match=f"not one of its nodes.*--address={address}"):
        run_a_pass(address)

    with monkeypatch.context() as patch, pytest.raises(ClusterError, match="token") as refusal:
        patch.setenv("RAY_AUTH_TOKEN", "wrong")
        run_a_pass(address)
    assert not isinstance(refusal.value, ClusterUnavailableError)


def test_a_malformed_address_is_not_worth_another_try():
    with pytest.raises(ClusterError, match="HOST:PORT") as refusal:
        run_a_pass("nonsense")
    assert not isinstance(refusal.value, ClusterUnavailableError)


def test_the_extra_allows_just_the_supported_releases():
    (ray,) = (requirement for requirement in requirements() if requirement.name == "ray")
    releases = [f"{major}.{minor}" for major in (2, 3) for minor in range(200)]
    assert tuple(ray.specifier.filter(releases)) == SUPPORTED_RELEASES


def test_another_release_of_ray_is_refused(tmp_path):
    (tmp_path / "ray-2.99.0.dist-info").mkdir()
    (tmp_path / "ray-2.99.0.dist-info/METADATA").write_text("Name: ray\nVersion: 2.99.0\n")
    (corpus := tmp_path / "a.txt").write_text("some text")
    search_path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    arguments = ["tokenize-corpus", corpus, "-o", tmp_path / "shards", "--ray", "local"]
    result = run_cli(*arguments, env={"PYTHONPATH": search_path}, status=1)
    assert b"not 2.99.0: install lengthmax[ray]" in result.stderr
