"""What users do with lengthmax, in an environment that holds nothing else but its extras.

Run as `python main_job.py GRPC_ADDRESS HTTP_PORT`, in a folder with `speeches.jsonl`.
"""

import asyncio
import gzip
import http.client
import json
import subprocess
import sys
from pathlib import Path

import grpc
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection_pb2, reflection_pb2_grpc

import lengthmax
from lengthmax.client import AsyncClient, Client
from lengthmax.corpus import Corpus

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

TEXT = "one of the best cafés 🙂"
CORPUS = Path("speeches.jsonl")
ADDRESS, HTTP_PORT = sys.argv[1:]
SERVER = ["--server", ADDRESS]


def cli(*arguments):
    command = [sys.executable, "-m", "lengthmax", *map(str, arguments)]
    return subprocess.check_output(command, text=True).strip()


def fetch(path, body=None):
    connection = http.client.HTTPConnection("127.0.0.1", int(HTTP_PORT), timeout=120)
    headers = {"Content-Type": "application/json"}
    connection.request("POST" if body else "GET", path, body and json.dumps(body), headers)
    reply = connection.getresponse()
    assert reply.status == 200, (path, reply.read())
    return reply.read().decode()


def check_serving(tokenizer):
    async def encode_async():
        async with AsyncClient(ADDRESS) as client:
            return await client.encode(TEXT)

    ids = tokenizer.encode(TEXT)
    with Client(ADDRESS) as client:
        assert client.encode(TEXT) == ids
        assert list(client.encode_stream([TEXT])) == [ids]
        assert client.decode(ids) == TEXT
    assert asyncio.run(encode_async()) == ids
    assert json.loads(fetch("/tokenize", {"prompt": TEXT}))["tokens"] == ids
    assert f'id="{tokenizer.id}"' in fetch("/metrics")


def check_status(tokenizer):
    assert tokenizer.id in json.dumps(json.loads(cli("stats", *SERVER, "--json"))["vocabularies"])
    assert tokenizer.id in json.dumps(json.loads(fetch("/playground/state"))["vocabularies"])
    with grpc.insecure_channel(ADDRESS, [("grpc.enable_http_proxy", 0)]) as channel:
        health = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest())
        question = reflection_pb2.ServerReflectionRequest(
            file_containing_symbol="lengthmax.v1.Tokenizer"
        )
        reflection = reflection_pb2_grpc.ServerReflectionStub(channel)
        (answer,) = reflection.ServerReflectionInfo(iter([question]))
    assert health.status == health.SERVING
    assert answer.file_descriptor_response.file_descriptor_proto


def check_formats():
    rows = [json.loads(line) for line in CORPUS.read_text().splitlines()]
    table = pa.Table.from_pylist(rows)
    pyarrow.parquet.write_table(table, "a.parquet")
    pyarrow.feather.write_feather(table, "a.feather")
    Path("a.json.gz").write_bytes(gzip.compress(json.dumps(rows).encode()))
    Path("a.jsonl.zst").write_bytes(zstd.compress(CORPUS.read_bytes()))
    for name in ("a.parquet", "a.feather", "a.json.gz", "a.jsonl.zst"):
        assert list(Corpus(name).documents()) == [row["text"].encode() for row in rows], name


def check_ray_and_eval(tokenizer):
    shards = ["-o", "shards", "--shard-format", "parquet", "--ray", "local", "--threads", 1]
    cli("tokenize-corpus", "a.parquet", "--vocab", "trained.json", *shards)
    (shard,) = Path("shards").glob("*.parquet")
    first = json.loads(CORPUS.read_text().splitlines()[0])["text"]
    assert pyarrow.parquet.read_table(shard)[0][0].as_py()[:-1] == tokenizer.encode(first)

    cli("eval", CORPUS, "--vocab", "trained.json", "--baseline", "all", "--html", "report.html")
    assert "SentencePiece" in Path("report.html").read_text()


check_serving(lengthmax.Tokenizer.default())
cli("train", CORPUS, "--vocab-size", 600, *SERVER, "--name", "default", "-o", "trained.json")
trained = lengthmax.Tokenizer.load("trained.json")
check_serving(trained)
check_status(trained)
check_formats()
check_ray_and_eval(trained)
