"""The load generator must count what the server counts, and notice what a server gets wrong."""

import itertools
import json
import signal
import socket
import subprocess
import time

import pytest
from grpc import StatusCode

from lengthmax import Tokenizer
from lengthmax.client import AsyncClient, Connection, NotFoundError
from lengthmax.errors import InputError
from lengthmax.load_generator import LoadPlan, cut_texts, run, runner
from support.cli import LENGTHMAX, run_cli
from support.scripted import OVERLOADED, UNAVAILABLE, Gate, ScriptedServer, failure
from support.server import PATIENCE, running_server, shared_server, wait_until
from support.tls import certificates

MODES = ["unary", "batch", "stream", "client"]


@pytest.fixture(scope="module")
def texts(speeches):
    return cut_texts([speeches[0].encode()], 500)


@pytest.fixture(scope="module")
def guarded_server(tmp_path_factory):
    """Wants a client certificate and a token, and asks its callers to reconnect all the time."""
    files = certificates(tmp_path_factory.mktemp("tls"))
    tls = ["--tls-cert", files.server_cert, "--tls-key", files.server_key]
    flags = [*tls, "--tls-client-ca", files.ca, "--token", "sesame", "--max-connection-age", 0.2]
    with running_server(*flags) as server:
        yield server, files


def calls(number, **settings):
    """An open loop, which sends exactly so many calls however slow the machine is."""
    return LoadPlan(**{"rate": 100, "duration": number / 100, "warmup": 0, **settings})


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("rate", [None, 100])
def test_the_report_agrees_with_the_server(texts, mode, rate):
    server = shared_server()

    def counted():
        return [
            server.metric(f"lengthmax_{n}_total", operation="encode") for n in ("bytes", "tokens")
        ]

    before = counted()
    plan = LoadPlan(mode=mode, rate=rate, duration=0.2, warmup=0, batch_size=4, connections=2)
    report = run(Connection(server.address), texts, plan)
    text_bytes, tokens = (after - earlier for after, earlier in zip(counted(), before, strict=True))

    assert report.errors == {}
    assert report.checked == report.calls > 0
    assert rate is None or report.calls == 20
    assert report.vocabulary_ids == [Tokenizer.default().id]
    trial = len(texts[0].encode()), Tokenizer.default().count(texts[0])
    assert report.megabytes_per_second * 1e6 * report.seconds == pytest.approx(
        text_bytes - trial[0]
    )
    assert report.tokens_per_second * report.seconds == pytest.approx(tokens - trial[1])
    assert list(report.latency_ms.values()) == sorted(report.latency_ms.values())


@pytest.mark.parametrize("mode", MODES)
def test_one_wrong_answer_among_right_ones_is_caught(mode):
    class Flaky(ScriptedServer):
        encoded = itertools.count()

        def ids(self, data):
            return list(data)[::-1] if next(self.encoded) == 7 else list(data)

    with Flaky() as server:
        report = run(Connection(server.address), ["abc"], calls(20, mode=mode, batch_size=3))
    assert (report.errors, report.checked) == ({"WRONG_ROUND_TRIP": 1}, 19)


def test_failures_are_counted_and_not_retried():
    with ScriptedServer() as server:
        server.script = [None, OVERLOADED, OVERLOADED, failure(StatusCode.INTERNAL)]
        report = run(Connection(server.address), ["abc"], calls(10))
    assert (report.errors, report.calls) == ({"RESOURCE_EXHAUSTED": 2, "INTERNAL": 1}, 7)


def test_the_client_mode_counts_what_its_client_gives_up_on():
    with ScriptedServer() as server:
        server.script = [None, OVERLOADED, failure(StatusCode.NOT_FOUND)]
        report = run(Connection(server.address), ["abc"], calls(1, mode="client"))
    assert (report.errors, report.calls) == ({"NOT_FOUND": 1}, 0)


def test_a_broken_stream_fails_what_it_carried_and_is_reopened():
    with ScriptedServer() as server:
        server.script = [None, lambda context: time.sleep(0.2) or UNAVAILABLE(context)]
        plan = LoadPlan(mode="stream", concurrency=3, duration=1.5, warmup=0)
        report = run(Connection(server.address), ["abc"], plan)
    assert report.errors == {"UNAVAILABLE": 3}
    assert report.checked == report.calls > 0
    assert report.vocabulary_ids == ["id-1"]


def test_a_stall_shows_in_every_call_that_it_delayed():
    with ScriptedServer() as server:
        server.script = [None, lambda context: time.sleep(0.5)]
        report = run(Connection(server.address), ["abc"], calls(30, mode="stream"))
    assert report.latency_ms["p50"] > 300


def test_latency_counts_from_the_plan_when_the_client_itself_is_late(monkeypatch):
    pauses, encode = [0.5], AsyncClient.encode

    def blocking_once(client, text):
        time.sleep(pauses.pop() if pauses else 0)
        return encode(client, text)

    monkeypatch.setattr(AsyncClient, "encode", blocking_once)
    with ScriptedServer() as server:
        report = run(Connection(server.address), ["abc"], calls(50, mode="client"))
    assert report.latency_ms["p50"] >= report.send_lag_ms["p50"] > 100


def start_loadtest(server, *flags):
    """The command, once the scripted server has had a call of its load."""
    command = [*LENGTHMAX, "loadtest", "--server", server.address, "--warmup", "0", *flags]
    generator = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    wait_until(lambda: len(server.requests) > 1)
    return generator


def test_a_generator_that_was_frozen_counts_the_calls_that_it_sent_late():
    with ScriptedServer() as server:
        generator = start_loadtest(server, "--rate", "20", "--duration", "2", "--json")
        generator.send_signal(signal.SIGSTOP)
        time.sleep(3)
        generator.send_signal(signal.SIGCONT)
        report = json.loads(generator.communicate(timeout=PATIENCE)[0])
    assert report["calls"] == 40
    assert report["latency_ms"]["max"] >= report["send_lag_ms"]["max"] > 1000


@pytest.mark.parametrize("mode", ["unary", "client"])
def test_ctrl_c_ends_a_load(mode):
    with ScriptedServer() as server:
        generator = start_loadtest(server, "--mode", mode, "--rate", "20", "--duration", "3600")
        generator.send_signal(signal.SIGINT)
        assert b"Traceback" not in generator.communicate(timeout=PATIENCE)[1]
    assert generator.returncode != 0


@pytest.mark.parametrize("mode", MODES)
def test_the_generator_has_the_clients_credentials_and_follows_a_renewed_connection(
    guarded_server, texts, mode
):
    server, files = guarded_server
    connection = Connection(
        f"localhost:{server.port}",
        token="sesame",
        ca_cert=files.ca,
        client_cert=files.client_cert,
        client_key=files.client_key,
    )
    report = run(connection, texts, LoadPlan(mode=mode, batch_size=4, duration=0.7, warmup=0))
    assert report.errors == {}
    assert report.checked == report.calls > 0


def test_calls_are_spread_over_the_addresses_that_answer():
    with ScriptedServer() as first, ScriptedServer() as second, socket.socket() as absent:
        absent.bind(("127.0.0.1", 0))
        target = f"ipv4:{first.address},{second.address},127.0.0.1:{absent.getsockname()[1]}"
        report = run(Connection(target), ["abc"], calls(30))
    assert (report.calls, report.errors) == (30, {})
    assert min(len(first.requests), len(second.requests)) >= 10


def test_a_silent_server_costs_bounded_time_and_memory(monkeypatch):
    monkeypatch.setattr(runner, "MAX_UNANSWERED", 5)
    with ScriptedServer() as server:
        server.script = [None, gate := Gate()]
        report = run(Connection(server.address, timeout=2), ["abc"], calls(20, mode="stream"))
        gate.open()
    assert report.errors == {"DEADLINE_EXCEEDED": 5, "NOT_SENT": 15}
    assert report.latency_ms == {}


def test_a_mistake_is_reported_before_any_load(texts):
    with pytest.raises(NotFoundError, match="misspelt"):
        run(
            Connection(shared_server().address),
            texts,
            LoadPlan(vocabulary="misspelt", duration=3600),
        )


def test_texts_have_the_size_asked_and_whole_characters():
    assert cut_texts(["ab東京".encode(), b"", b"cdefg"], 4) == ["ab", "京", "\ncde"]
    assert cut_texts([b"abc"], 10) == ["abc\nabc\nab"]
    assert len(cut_texts(itertools.repeat(b"endless"), 1000)) == 4096
    with pytest.raises(InputError, match="no text"):
        cut_texts([b""], 10)


def test_the_command_prints_a_table_and_saves_json(tmp_path):
    flags = ["--server", shared_server().address, "--rate", 100, "--duration", 0.2, "--warmup", 0.1]
    result = run_cli("loadtest", *flags, "--processes", 2, "--output", tmp_path / "report.json")
    report = json.loads((tmp_path / "report.json").read_text())
    assert (report["calls"], report["checked"], report["errors"]) == (20, 20, {})
    for row in ("calls/s", "tokens/s", "MB/s", "p50", "p99", "p99.9", "errors"):
        assert f"{row} " in result.stdout.decode()


def test_the_command_sends_the_users_text_and_fails_on_errors(tmp_path):
    (tmp_path / "mine.csv").write_text("id,body\n1,my own words\n")
    with ScriptedServer() as server:
        server.script = [None, OVERLOADED]
        flags = ["--server", server.address, "--rate", 100, "--duration", 0.05, "--warmup", 0]
        flags += ["--text-column", "body", "--text-bytes", 6, "--json"]
        result = run_cli("loadtest", tmp_path / "mine.csv", *flags, status=1)
    assert json.loads(result.stdout)["errors"] == {"RESOURCE_EXHAUSTED": 1}
    assert {request.text for request in server.requests} == {"my own", " words"}


def test_the_command_names_an_absent_server():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{reserved.getsockname()[1]}"
        result = run_cli("loadtest", "--server", address, "--timeout", 0.5, status=1)
    assert f"the server at {address}" in result.stderr.decode()
