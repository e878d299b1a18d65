"""Workers, replicas and shutdown, each under traffic."""

import os
import signal
from contextlib import ExitStack, closing

import grpc
import psutil
import pytest
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub

from lengthmax import Tokenizer
from lengthmax.client import Client, Connection
from lengthmax.server.store import Registry, StateFolder
from lengthmax.v1 import tokenizer_pb2 as pb
from lengthmax.v1.tokenizer_pb2_grpc import TokenizerStub
from lengthmax.v1.vocabulary_pb2 import UploadVocabularyRequest
from support.calls import Feed, SlowEncode, refusal
from support.jobs import wait_for_exit
from support.server import CHANNEL_OPTIONS, PATIENCE, Server, running_server, wait_until
from support.traffic import Load
from support.vocabularies import cut_short

TEXT = "one of the people in the end of the day"
REQUEST = pb.EncodeRequest(text=TEXT)
OTHER = Tokenizer.from_tokens(["people in", " day"])


def round_trips(client):
    def step(number):
        text = f"{TEXT} {number}"
        assert client.decode(client.encode(text)) == text

    return step


def patient_client(address):
    return Client(Connection(address, timeout=PATIENCE, retries=100))


def test_workers_share_the_port_the_counts_and_the_swaps_and_are_replaced(small_file, small):
    with running_server("--vocab", small_file, "--workers", 2) as server:
        stubs = [TokenizerStub(server.connect()) for _ in range(32)]
        assert {stub.Encode(REQUEST).vocabulary_id for stub in stubs} == {small.id}
        for pid in server.worker_pids():
            sockets = psutil.Process(pid).net_connections()
            assert any(each.raddr and each.laddr.port == server.port for each in sockets)
        for stub in stubs[:8]:
            assert stub.Stats(pb.StatsRequest()).traffic.encoded_bytes == 32 * len(TEXT)
            assert server.metric("lengthmax_requests_total", method="Encode") == 32

        stubs[0].UploadVocabulary(UploadVocabularyRequest(data=OTHER.to_bytes(), name="default"))
        pinned = pb.DecodeRequest(ids=OTHER.encode(TEXT), vocabulary=OTHER.id)
        assert {stub.Decode(pinned).text for stub in stubs} == {TEXT}
        assert {stub.Encode(REQUEST).vocabulary_id for stub in stubs} == {OTHER.id}

        with patient_client(server.address) as client, Load(round_trips(client)) as load:
            for restarts, pid in enumerate(server.worker_pids(), 1):
                load.wait_for(20)
                counted = server.metric("lengthmax_requests_total")
                os.kill(pid, signal.SIGKILL)
                wait_until(lambda: len(server.logged("worker died")) == restarts)  # noqa: B023
                load.wait_for(20)
                wait_until(lambda: server.metric("lengthmax_workers") == 2)
                assert server.metric("lengthmax_worker_restarts_total") == restarts
                assert server.metric("lengthmax_requests_total") > counted
        assert load.failures == []
        wait_until(lambda: server.metric("lengthmax_calls_in_flight") == 0)


def test_workers_leave_when_their_supervisor_is_killed(small_file, tmp_path):
    with running_server("--vocab", small_file, "--workers", 2, "--state-dir", tmp_path) as server:
        server.process.kill()
        for pid in server.worker_pids():
            wait_for_exit(pid)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_stop_signal_lets_open_calls_finish(small_file, small, workers):
    flags = ("--vocab", small_file, "--workers", workers, "--drain-timeout", PATIENCE * 2)
    with running_server(*flags) as server:
        watch = HealthStub(server.channel).Watch(HealthCheckRequest())
        assert next(watch).status == HealthCheckResponse.SERVING
        generation = Feed(pb.DecodeStreamRequest(ids=b"a"))
        pieces = server.stub.DecodeStream(generation)
        assert next(pieces).text == "a"
        slow = SlowEncode(server.channel)
        wait_until(lambda: server.metric("lengthmax_calls_in_flight") == 1)

        server.process.terminate()
        assert [reply.status for reply in watch] == [HealthCheckResponse.NOT_SERVING]
        generation.send(pb.DecodeStreamRequest(ids=b"b"))
        generation.close()
        assert slow.finish(TEXT).ids == small.encode(TEXT)
        assert "".join(reply.text for reply in pieces) == "b"
        assert server.wait() == 0
        assert server.errors == []


def test_a_draining_server_is_unready_yet_serves_for_the_delay(small_file):
    with running_server("--vocab", small_file, "--drain-delay", PATIENCE * 2) as server:
        server.process.send_signal(signal.SIGINT)
        wait_until(lambda: server.http("/readyz")[0] == 503)
        assert server.http("/healthz")[0] == 200
        assert TokenizerStub(server.connect()).Encode(REQUEST).ids
        wait_until(lambda: server.logged("draining"))
        server.process.send_signal(signal.SIGINT)  # A second Ctrl-C stops waiting.
        assert server.wait() == -signal.SIGINT


def test_a_replica_whose_default_is_damaged_is_unready_until_it_is_repaired(small, tmp_path):
    registry = Registry(StateFolder(tmp_path))
    registry.seed()
    registry.publish(small, "upload", "default")
    cut_short(tmp_path, small.id)
    with running_server("--state-dir", tmp_path) as server:
        watch = HealthStub(server.channel).Watch(HealthCheckRequest(), timeout=PATIENCE)
        assert next(watch).status == HealthCheckResponse.NOT_SERVING
        assert (server.http("/readyz")[0], server.http("/healthz")[0]) == (503, 200)
        refusal("DATA_LOSS", server.stub.Encode, REQUEST)
        server.stub.UploadVocabulary(UploadVocabularyRequest(data=small.to_bytes()))
        assert next(watch).status == HealthCheckResponse.SERVING


def test_stats_and_metrics_show_what_is_served_while_a_swap_is_held_back(
    small_file, small, tmp_path
):
    with running_server("--vocab", small_file, "--state-dir", tmp_path) as server:
        elsewhere = Registry(StateFolder(tmp_path))
        elsewhere.upload(OTHER)
        cut_short(tmp_path, OTHER.id)
        elsewhere.activate(OTHER.id, "default")
        assert server.stub.Stats(pb.StatsRequest()).default_vocabulary_id == small.id
        assert server.stub.Encode(REQUEST).vocabulary_id == small.id
        assert server.metric("lengthmax_swaps_total") == 1
        assert server.metric("lengthmax_active_vocabulary", name="default", id=small.id) == 1
        assert server.metric("lengthmax_active_vocabulary") == 1


def test_calls_that_race_with_a_stop_succeed_or_find_the_port_closed(small_file):
    with running_server("--vocab", small_file) as server:
        with Load(lambda _: server.stub.Encode(REQUEST), threads=16, pause=0) as load:
            load.wait_for(100)
            assert server.stop() == 0
            wait_until(lambda: load.failures)
        assert {error.code().name for error in load.failures} == {"UNAVAILABLE"}


@pytest.mark.parametrize("workers", [1, 2])
def test_a_stop_loses_no_call_of_a_plain_stub_under_unbroken_traffic(
    small_file, small, small_server, workers
):
    with running_server("--vocab", small_file, "--workers", workers) as leaving:
        both = f"ipv4:{leaving.address},{small_server.address}"
        options = [*CHANNEL_OPTIONS, ("grpc.lb_policy_name", "round_robin")]
        with grpc.insecure_channel(both, options) as channel:
            stub, texts = TokenizerStub(channel), [TEXT] * 20 + [TEXT * 5000]

            def encode(number):
                text = texts[number % len(texts)]
                reply = stub.Encode(pb.EncodeRequest(text=text), timeout=PATIENCE)
                assert reply.ids == small.encode(text)

            with Load(encode, threads=16, pause=0) as load:
                wait_until(lambda: leaving.metric("lengthmax_requests_total") > 200)
                assert leaving.stop() == 0
                load.wait_for(100)
        assert load.failures == []


def test_replicas_share_ids_and_stats_through_a_rolling_restart(small_file, small, tmp_path):
    flags = ("--vocab", small_file, "--state-dir", tmp_path)
    with ExitStack() as stack:
        replicas = [stack.enter_context(closing(Server(*flags))) for _ in range(2)]
        first, second = (replica.wait_until_ready() for replica in replicas)
        before = first.stub.Encode(REQUEST)
        second.stub.UploadVocabulary(UploadVocabularyRequest(data=OTHER.to_bytes(), name="default"))
        after = second.stub.Encode(REQUEST)
        assert (before.vocabulary_id, after.vocabulary_id) == (small.id, OTHER.id)

        def check_ids_resolve():
            for replica in replicas:
                for reply in (after, before):
                    request = pb.DecodeRequest(ids=reply.ids, vocabulary=reply.vocabulary_id)
                    assert replica.stub.Decode(request).text == TEXT

        def stats(replica):
            return replica.stub.Stats(pb.StatsRequest())

        check_ids_resolve()
        for replica in replicas:
            wait_until(lambda: stats(replica).traffic.encoded_bytes == 2 * len(TEXT))  # noqa: B023
            assert stats(replica).replicas[0].name.endswith(f":{replica.port}")
            assert replica.metric("lengthmax_bytes_total", operation="encode") == len(TEXT)
            assert replica.metric("lengthmax_swaps_total") == 1

        both = f"ipv4:{first.address},{second.address}"
        with patient_client(both) as client, Load(round_trips(client)) as load:
            for number, old in enumerate([first, second]):
                load.wait_for(20)
                assert old.stop() == 0
                assert len(stats(replicas[1 - number]).replicas) == 1
                new = stack.enter_context(running_server(*flags, "--port", old.port))
                replicas[number] = new
                wait_until(lambda: new.metric("lengthmax_requests_total", method="Encode"))  # noqa: B023
        assert load.failures == []
        check_ids_resolve()
        assert replicas[0].stub.Encode(REQUEST) == after


def test_a_decode_stream_keeps_its_vocabulary_through_a_swap_and_an_aged_connection(
    small_file, small
):
    with running_server("--vocab", small_file, "--max-connection-age", 0.3) as server:
        ids = small.encode(TEXT)
        feed = Feed(pb.DecodeStreamRequest(ids=ids))
        replies = server.stub.DecodeStream(feed)
        assert next(replies).text == TEXT
        server.stub.UploadVocabulary(UploadVocabularyRequest(data=OTHER.to_bytes(), name="default"))

        def has_reconnected():
            assert server.stub.Encode(REQUEST).vocabulary_id == OTHER.id
            sockets = psutil.Process(server.process.pid).net_connections()
            return sum(bool(each.raddr) and each.laddr.port == server.port for each in sockets) > 1

        wait_until(has_reconnected)
        feed.send(pb.DecodeStreamRequest(ids=ids))
        assert next(replies) == pb.DecodeStreamResponse(text=TEXT, vocabulary_id=small.id)
        feed.close()
