"""Between the listener and Python: what needs the latter, and what it is told."""

import json
import os
import re
import signal
import stat
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub

import lengthmax._engine
from lengthmax.server.store import Registry, StateFolder
from lengthmax.tei.v1 import tei_pb2
from lengthmax.tei.v1.tei_pb2_grpc import TokenizeStub
from lengthmax.v1 import tokenizer_pb2 as pb
from support.calls import refusal
from support.server import PATIENCE, running_server, wait_until
from support.traffic import serving
from support.vocabularies import cut_short, tiny

# A call through PyDLL keeps the GIL, and opening a FIFO blocks until the test opens its other end.
HANG = """
import ctypes, os, signal
def hang(*_):
    os.close(ctypes.PyDLL(None).open({fifo!r}, os.O_RDONLY))
signal.signal(signal.SIGUSR1, hang)
"""


def probes(server):
    health = HealthStub(server.channel).Check
    replies = [health(HealthCheckRequest(service=name)) for name in ("", "liveness")]
    over_http = [server.http(path)[0] == 200 for path in ("/readyz", "/healthz")]
    return {*over_http, *(reply.status == HealthCheckResponse.SERVING for reply in replies)}


def test_while_python_hangs_the_probes_fail_and_tokenizing_goes_on(small_file, small, tmp_path):
    os.mkfifo(fifo := tmp_path / "fifo")
    (tmp_path / "sitecustomize.py").write_text(HANG.format(fifo=bytes(fifo)))
    with running_server("--vocab", small_file, env={"PYTHONPATH": str(tmp_path)}) as server:
        stub, text = server.stub, "one of the né " * 50_000
        server.process.send_signal(signal.SIGUSR1)
        try:
            wait_until(lambda: probes(server) == {False}, "the probes to fail")
            stats = stub.Stats.future(pb.StatsRequest(), timeout=PATIENCE)
            for sent in (text[:140], text):
                ids, details = (
                    small.encode(sent),
                    {"offsets": 2, "pieces": True, "completions": True},
                )
                assert stub.Encode(pb.EncodeRequest(text=sent, options=details)).ids == ids
                assert stub.EncodeBatch(pb.EncodeBatchRequest(texts=[sent])).results[0].ids == ids
                assert next(stub.EncodeStream(iter([pb.EncodeRequest(text=sent)]))).ids == ids
                assert stub.Decode(pb.DecodeRequest(ids=ids, vocabulary=small.id)).text == sent
                assert next(stub.DecodeStream(iter([pb.DecodeStreamRequest(ids=ids)]))).text == sent
                tei = TokenizeStub(server.channel)
                assert tei.Decode(tei_pb2.DecodeRequest(ids=ids)).text == sent
                reply = server.http("/detokenize", json.dumps({"tokens": ids}).encode())[1]
                assert json.loads(reply) == {"prompt": sent}
            assert not stats.done()
        finally:
            fifo.write_bytes(b"")
        assert stats.result().default_vocabulary_id == small.id
        wait_until(lambda: probes(server) == {True}, "the probes to pass")


def test_a_server_whose_python_side_fails_exits_and_so_answers_no_probe(small_file, tmp_path):
    script = "import signal, sys\nsignal.signal(signal.SIGUSR1, lambda *_: sys.exit(3))"
    (tmp_path / "sitecustomize.py").write_text(script)
    with running_server("--vocab", small_file, env={"PYTHONPATH": str(tmp_path)}) as server:
        server.process.send_signal(signal.SIGUSR1)
        assert server.wait() == 3
        refusal("UNAVAILABLE", HealthStub(server.channel).Check, HealthCheckRequest())


def test_the_vocabularies_that_the_listener_uses_are_those_that_stay_loaded(tmp_path):
    registry, (a, b, c) = Registry(StateFolder(tmp_path)), (tiny(number).id for number in (1, 2, 3))
    registry.seed()
    registry.upload(tiny(0), "default")
    for number in (1, 2, 3):
        registry.upload(tiny(number))
    with running_server("--state-dir", tmp_path, "--max-loaded", 3) as server:
        assert [serving(server.stub, id) for id in (a, b, a, c)] == [a, b, a, c]
        for id in (a, b, c):
            cut_short(tmp_path, id)  # Now only what is in memory can be served.
        assert [serving(server.stub, id) for id in (a, c)] == [a, c]
        refusal("DATA_LOSS", serving, server.stub, b)


def test_a_vocabulary_for_which_the_cache_has_no_room_still_serves(small_file, tmp_path):
    with running_server(
        "--vocab", small_file, "--state-dir", tmp_path, "--max-loaded", 1
    ) as server:
        Registry(StateFolder(tmp_path)).upload(tiny(1), "other")
        assert [serving(server.stub, name) for name in ("other", tiny(1).id)] == [tiny(1).id] * 2
        assert server.metric("lengthmax_vocabularies_loaded") == 1


def test_pythons_sockets_are_private_missed_by_the_probes_and_removed_at_exit(small_file, tmp_path):
    too_deep = tmp_path / ("x" * 100)  # for the path of a socket
    too_deep.mkdir()
    with running_server("--vocab", small_file, env={"TMPDIR": str(too_deep)}) as server:
        process = psutil.Process(server.process.pid)
        listening = [
            each for each in process.net_connections() if each.status == psutil.CONN_LISTEN
        ]
        assert {each.laddr.port for each in listening} == {server.port, server.http_port}
        (folder,) = {
            Path(each.laddr).parent for each in process.net_connections("unix") if each.laddr
        }
        assert stat.S_IMODE(folder.stat().st_mode) == 0o700
        (folder / "0.http").unlink()
        assert server.http("/metrics")[0] == 503
        wait_until(lambda: probes(server) == {False}, "the probes to fail")
    assert not folder.exists()


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc, and runs ldd")
def test_the_engine_starts_no_thread_and_needs_no_library_but_cs():
    script = "import os; from lengthmax import *; print(len(os.listdir('/proc/self/task')))"
    alone = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}  # NumPy's threads are not ours.
    assert subprocess.check_output([sys.executable, "-c", script], env=alone) == b"1\n"
    linked = subprocess.check_output(["ldd", lengthmax._engine.__file__], text=True)
    of_c = {"libc", "libm", "libdl", "librt", "libpthread", "libgcc_s"}
    assert {"libc"} <= set(re.findall(r"(lib\w+)\.so\S* =>", linked)) <= of_c
