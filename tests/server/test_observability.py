import json
import logging
import os
import re
import signal
import socket
import subprocess
import sys
import time
from dataclasses import asdict
from pathlib import Path

import psutil
import pytest
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

from lengthmax import __version__
from lengthmax.server import logs, metrics
from lengthmax.server.control.stats import _replica_message
from lengthmax.server.jobs import Job, JobState
from lengthmax.server.replica import ReplicaReport, ReportFolder
from lengthmax.training import Progress
from lengthmax.v1 import tokenizer_pb2 as pb
from support.calls import ENCODE, refusal
from support.http2 import RawConnection, prefixed
from support.server import running_server, wait_until
from support.tools import system_tool

ROOT = Path(__file__).parents[2]
PRIVATE = "a private né text"


@pytest.fixture(scope="module")
def server(small_file, small):
    """A server that has had six calls, of which one failed."""
    with running_server("--vocab", small_file, "--log-level", "debug") as server:
        stub = server.stub
        stub.Encode(pb.EncodeRequest(text=PRIVATE))
        stub.Encode(pb.EncodeRequest(data=b"\xff\xfe"))
        stub.EncodeBatch(pb.EncodeBatchRequest(texts=[PRIVATE] * 2))
        list(stub.EncodeStream(iter([pb.EncodeRequest(text=PRIVATE)] * 3)))
        stub.Decode(pb.DecodeRequest(ids=small.encode(PRIVATE)))
        refusal("INVALID_ARGUMENT", stub.Encode, pb.EncodeRequest(vocabulary=PRIVATE))
        server.first_stats = stub.Stats(pb.StatsRequest())
        yield server


def test_stats_count_the_work_done(server, small):
    stats, tokens, size = server.first_stats, small.count(PRIVATE), len(PRIVATE.encode())
    assert stats.traffic == pb.Traffic(
        requests=6,
        errors=1,
        encoded_bytes=6 * size + 2,
        encoded_tokens=6 * tokens + 2,
        decoded_bytes=size,
        decoded_tokens=tokens,
        tokens_per_character=tokens / len(PRIVATE),
    )
    assert stats.uptime_seconds > 0
    assert stats.default_vocabulary_id == small.id
    assert [(each.id, each.names) for each in stats.vocabularies] == [(small.id, ["default"])]
    assert [replica.traffic for replica in stats.replicas] == [stats.traffic]


def test_metrics_count_the_same(server, small):
    traffic = server.first_stats.traffic
    for name, labels, value in [
        ("requests_total", {"method": "Encode", "code": "OK"}, 2),
        ("requests_total", {"method": "Encode", "code": "INVALID_ARGUMENT"}, 1),
        ("request_duration_seconds_count", {"method": "Encode"}, 3),
        ("stream_messages_total", {"method": "EncodeStream"}, 3),
        ("bytes_total", {"operation": "encode"}, traffic.encoded_bytes),
        ("tokens_total", {"operation": "decode"}, traffic.decoded_tokens),
        ("active_vocabulary", {"name": "default", "id": small.id}, 1),
        ("workers", {}, 1),
        ("vocabularies_loaded", {}, 1),
    ]:
        assert server.metric(f"lengthmax_{name}", **labels) == value, name
    assert server.metric("lengthmax_request_duration_seconds_sum", method="Encode") > 0


@pytest.mark.skipif(sys.platform != "linux", reason="needs the kernel to note when data arrives")
def test_the_latency_includes_the_time_before_the_server_saw_the_call(small_file):
    with running_server("--vocab", small_file) as server, RawConnection(server.port) as raw:
        raw.call(ENCODE, b"")
        server.process.send_signal(signal.SIGSTOP)
        try:
            wait_until(lambda: psutil.Process(server.process.pid).status() == psutil.STATUS_STOPPED)
            raw.send(id := raw.open(ENCODE), prefixed(b""), end=True)
            time.sleep(0.5)
        finally:
            server.process.send_signal(signal.SIGCONT)
        raw.reply(id)
        assert server.metric("lengthmax_request_duration_seconds_sum", method="Encode") > 0.4


def test_a_running_job_shows_its_progress_under_its_name():
    progress = asdict(Progress("grow", 0.5, 700, None, None))
    running = Job("1", "legal", 1000, 0.0, state=JobState.RUNNING, progress=progress)
    starting = Job("2", "code", 1000, 0.0, state=JobState.RUNNING)
    samples = {
        (sample.name.removeprefix("lengthmax_"), *sample.labels.values()): sample.value
        for family in metrics._jobs([running, starting, Job("3", "legal", 1000, 0.0)])
        for sample in family.samples
        if sample.value
    }
    assert samples == {
        ("jobs", "queued"): 1,
        ("jobs", "running"): 2,
        ("training_progress_ratio", "legal"): 0.5,
        ("training_vocab_size", "legal"): 700,
    }


@pytest.mark.system
def test_promtool_accepts_the_metrics(server):
    command = [system_tool("promtool"), "check", "metrics"]
    result = subprocess.run(
        command, input=server.http("/metrics")[1], capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr


def test_every_metric_is_documented(server):
    names = re.findall(r"^# TYPE lengthmax_(\w+)", server.http("/metrics")[1], re.MULTILINE)
    page = (ROOT / "docs/reference/server.md").read_text()
    assert len(names) > 20
    assert [name for name in names if f"`{name}`" not in page] == []


def test_logs_are_json_and_neither_they_nor_labels_hold_a_callers_text(server):
    with socket.create_connection(("127.0.0.1", server.http_port)) as connection:
        connection.sendall(f"{PRIVATE}\r\n\r\n".encode())
        assert b" 400 " in connection.recv(100)
    assert server.http("/private")[0] == 404
    assert "private" not in server.http("/metrics")[1] + "".join(server.lines)
    assert all({"time", "level", "message"} <= json.loads(line).keys() for line in server.lines)
    calls = [(line["method"], line["code"]) for line in server.logged("call")]
    assert calls[4:6] == [("Decode", "OK"), ("Encode", "INVALID_ARGUMENT")]


BUGS = """
from lengthmax.server.control.stats import StatsHandlers
from lengthmax.server.metrics import Metrics
from lengthmax.server.store import Store

def bug(*_, **__):
    raise KeyError("an inner detail")

StatsHandlers.stats = Store.resolve = bug
Metrics.scrape = lambda self, scrape=Metrics.scrape: bug() if FLAG.exists() else scrape(self)
"""


@pytest.fixture(scope="module")
def buggy_server(small_file, tmp_path_factory):
    """Its Stats and its loading of vocabularies fail, and its metrics do while `flag` exists."""
    folder = tmp_path_factory.mktemp("bugs")
    flag = f"import pathlib\nFLAG = pathlib.Path({str(folder / 'flag')!r})"
    (folder / "sitecustomize.py").write_text(flag + BUGS)
    with running_server("--vocab", small_file, env={"PYTHONPATH": str(folder)}) as server:
        server.flag = folder / "flag"
        yield server


def test_a_bug_is_logged_and_counted_but_not_shown_to_the_caller(buggy_server):
    server = buggy_server
    shown = [
        refusal("INTERNAL", server.stub.Stats, pb.StatsRequest()).details(),
        refusal("INTERNAL", server.stub.Encode, pb.EncodeRequest(vocabulary="other")).details(),
    ]
    status, body = server.http("/playground/state")
    assert (status, json.loads(body)["error"]["type"]) == (500, "INTERNAL")
    assert "inner detail" not in "".join([*shown, body])
    for method in ("Stats", "Encode", "http.playground"):
        assert server.metric("lengthmax_requests_total", method=method, code="INTERNAL") == 1
    lines = wait_until(lambda: len(lines := server.logged("call failed")) == 3 and lines)
    assert [line.get("method") for line in lines] == ["Stats", None, "http.playground"]
    for line in lines:
        assert line["level"] == "error"
        assert "KeyError: 'an inner detail'" in line["exception"]


def test_a_bug_outside_the_gate_is_logged_without_the_request(buggy_server):
    server = buggy_server
    server.flag.touch()
    try:
        assert server.http("/metrics?private", headers={"X-Note": "private"})[0] == 500
    finally:
        server.flag.unlink()
    assert server.http("/private")[0] == 404
    (line,) = wait_until(lambda: server.logged("route failed"))
    assert (line["level"], line["route"]) == ("error", "/metrics")
    assert "KeyError" in line["exception"]
    assert "private" not in "".join(server.lines)


def test_text_logs_show_the_extra_fields():
    # Not through the record factory, to which importing Ray adds a field.
    record = logging.LogRecord("test", logging.INFO, "", 0, "listening", None, None)
    record.grpc = "a:1"
    assert logs.TextFormatter().format(record).endswith(" info    listening grpc=a:1")


def test_health_and_reflection_know_the_services(small_server):
    reflection = ProtoReflectionDescriptorDatabase(small_server.channel)
    assert {"lengthmax.v1.Tokenizer", "grpc.health.v1.Health"} <= set(reflection.get_services())
    file = reflection.FindFileContainingSymbol("lengthmax.v1.Tokenizer")
    assert "Encode" in [method.name for method in file.service[0].method]

    health = HealthStub(small_server.channel)
    for service in ("", "lengthmax.v1.Tokenizer"):
        reply = health.Check(HealthCheckRequest(service=service))
        assert reply.status == HealthCheckResponse.SERVING
    refusal("NOT_FOUND", health.Check, HealthCheckRequest(service="other"))


def test_the_version_is_served_as_vllm_serves_it(small_server):
    status, body = small_server.http("/version")
    assert (status, json.loads(body)) == (200, {"version": __version__})


def test_stale_damaged_and_newer_reports_are_left_out(tmp_path):
    report = ReplicaReport("a:50051", 1, 0.0, *[0] * 6, text_characters=8, text_tokens=2)
    for name in ("running", "killed"):
        ReportFolder(tmp_path, name).publish(report)
    (tmp_path / "damaged.json").write_text("{")
    (tmp_path / "newer.json").write_text('{"version": 999}')
    reports = ReportFolder(tmp_path, "own")
    os.utime(tmp_path / "killed.json", (0, 0))
    assert reports.others() == [report]
    assert _replica_message(report).traffic.tokens_per_character == 0.25
