"""Real Ray nodes on this machine give the results of a local run, even when one of them dies."""

import logging
import operator
import os
import signal
import socket
import subprocess
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
import pytest

import lengthmax
from lengthmax.client.admin import AdminClient
from lengthmax.cluster import ClusterError, open_executor
from lengthmax.cluster.connect import credentials_of
from lengthmax.cluster.local import LocalCluster
from lengthmax.cluster.ray_executor import RayExecutor
from lengthmax.corpus import Corpus, CorpusError
from lengthmax.sharding import Manifest, ShardSettings, tokenize_corpus
from support.cli import LENGTHMAX, run_cli
from support.jobs import request, succeeded, wait_for_exit
from support.phrases import base_folder
from support.sabotage import DOOMED, sabotaged
from support.server import running_server, wait_until
from support.shards import read_documents, write_jsonl

pytestmark = pytest.mark.system

SPEECHES = 56
VOCAB_SIZE = 1000
SHARDS = ShardSettings(shard_size=200_000)


@dataclass
class LocalRun:
    source: Path
    tokenizer: lengthmax.Tokenizer
    manifest: Manifest


@pytest.fixture(scope="module")
def local(tmp_path_factory, speeches):
    folder = tmp_path_factory.mktemp("local")
    source = write_jsonl(folder / "speeches.jsonl", speeches[:SPEECHES])
    tokenizer = lengthmax.train(source, vocab_size=VOCAB_SIZE, refine_rounds=1)
    manifest = tokenize_corpus(Corpus(source), tokenizer, folder / "shards", settings=SHARDS)
    return LocalRun(source, tokenizer, manifest)


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster() as nodes:
        nodes.environment["RAY_health_check_period_ms"] = "1000"  # notice a death sooner
        search_path = [str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH")]
        nodes.environment["PYTHONPATH"] = os.pathsep.join(filter(None, search_path))
        nodes.add_node(1)
        yield nodes


@pytest.fixture
def address(cluster):
    with credentials_of(cluster):
        yield cluster.address


@pytest.fixture
def lose_a_node_in(cluster, monkeypatch, tmp_path):
    """Adds a second node, which dies during the next `map` or `reduce`."""
    obituary = tmp_path / "obituary"
    with monkeypatch.context() as patch:
        patch.setenv(DOOMED, "1")
        node = cluster.add_node(1)

    def arrange(method):
        original = getattr(RayExecutor, method)

        def replacement(executor, function, shared, items, *rest):
            items = list(items)
            assert len(items) >= 3, "too few for both nodes to get their part in the plot"
            return original(executor, sabotaged, (function, shared, obituary), items, *rest)

        monkeypatch.setattr(RayExecutor, method, replacement)

    yield arrange
    assert obituary.exists()
    assert node.wait() == -signal.SIGKILL


def test_sharding_survives_the_loss_of_a_node(address, lose_a_node_in, local, tmp_path):
    lose_a_node_in("map")
    corpus, output = Corpus(local.source), tmp_path / "shards"
    with open_executor(address) as executor:
        assert executor.workers == 2
        manifest = tokenize_corpus(
            corpus, local.tokenizer, output, settings=SHARDS, executor=executor
        )
    assert manifest == local.manifest
    assert len(read_documents(output)) == SPEECHES


def test_training_survives_the_loss_of_a_node(address, lose_a_node_in, local):
    lose_a_node_in("reduce")
    tokenizer = lengthmax.train(local.source, vocab_size=VOCAB_SIZE, refine_rounds=1, ray=address)
    assert tokenizer.id == local.tokenizer.id


def test_phrases_are_those_of_a_local_run(address, local, tmp_path):
    controls = {"extend": base_folder(tmp_path), "vocab_size": 1100, "refine_rounds": 1}
    tokenizer = lengthmax.train(local.source, ray=address, **controls)
    assert tokenizer.phrases
    assert tokenizer == lengthmax.train(local.source, **controls)


def test_the_executor_merges_on_the_workers_and_passes_errors_on(address, local, tmp_path, caplog):
    caplog.set_level(logging.DEBUG, "lengthmax.cluster")
    with open_executor(address) as executor:
        assert list(executor.map(operator.mul, 3, range(20))) == list(range(0, 60, 3))
        assert executor.reduce(operator.mul, 2, range(5000), operator.add) == 5000 * 4999
        report = caplog.records[-1].report
        assert report.items == 5000
        assert report.driver_bytes < report.result_bytes / 4

        (tmp_path / "a.jsonl").write_text("{oops")
        with pytest.raises(CorpusError, match=r"^\S+a\.jsonl, line 1: "):
            corpus = Corpus(tmp_path / "a.jsonl")
            tokenize_corpus(corpus, local.tokenizer, tmp_path / "shards", executor=executor)


def test_a_task_that_fails_never_takes_the_driver_with_it(address):
    """Cancelling it while Ray recorded its failure would abort this process, now and then."""
    with open_executor(address) as executor:
        for _ in range(300):
            with pytest.raises(ZeroDivisionError):
                list(executor.map(operator.floordiv, 1, [0]))


def test_the_train_rpc_uses_the_operators_cluster(address, local, tmp_path):
    flags = ["--corpus-dir", local.source.parent, "--state-dir", tmp_path, "--ray", address]
    with running_server(*flags) as server, AdminClient(server.address) as admin:
        job_id = admin.train(request(paths=[local.source.name], settings={"refine_rounds": 1}))
        port = int(address.rpartition(":")[2])
        family = psutil.Process(server.process.pid)
        wait_until(lambda: port in {end.port for _, end in sockets(family) if end}, "a driver")
        assert succeeded(admin, job_id).vocabulary_id == local.tokenizer.id


def sockets(parent):
    found = []
    for process in [parent, *parent.children(recursive=True)]:
        with suppress(psutil.NoSuchProcess):
            found += [(link.laddr, link.raddr) for link in process.net_connections()]
    return found


def test_ray_local_keeps_to_loopback_and_leaves_nothing_behind(local, tmp_path):
    local.tokenizer.save(vocab := tmp_path / "vocab.json")
    arguments = [local.source, "--vocab", vocab, "-o", tmp_path / "shards", "--shard-size", "200kB"]
    command = [*LENGTHMAX, "tokenize-corpus", *arguments, "--ray", "local", "--threads", "1"]
    hosts, commands = set(), {}
    with psutil.Popen(command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL) as driver:

        def watch():
            with suppress(psutil.NoSuchProcess):
                hosts.update(end.ip for link in sockets(driver) for end in link if end)
                for child in driver.children(recursive=True):
                    commands[child.pid] = commands.get(child.pid) or " ".join(child.cmdline())
            return driver.poll() is not None

        wait_until(watch, "the run to end")
        assert driver.returncode == 0, driver.stderr.read().decode()
    assert Manifest.load(tmp_path / "shards") == local.manifest
    assert hosts and hosts <= {"127.0.0.1", "::ffff:127.0.0.1", "::1"}
    assert any("raylet" in line for line in commands.values())
    # That is the process which would ask the clouds' metadata addresses.
    assert not any(f"dashboard{os.sep}dashboard.py" in line for line in commands.values())
    for pid in commands:
        wait_for_exit(pid)


def test_a_wrong_address_is_reported_at_once(local, tmp_path):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unused.getsockname()[1]}"
        result = run_cli(
            "tokenize-corpus", local.source, "-o", tmp_path, "--ray", address, status=1
        )
    assert f"no Ray cluster at {address}" in result.stderr.decode()
    with pytest.raises(ClusterError, match="HOST:PORT"), open_executor("nonsense"):
        pass
