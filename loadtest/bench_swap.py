"""How soon a swap reaches every worker, a cancelled job stops, and a probe answers in training."""

import statistics
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from itertools import islice

import grpc
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub

import common
import servers
from lengthmax import Tokenizer
from lengthmax.client import AdminClient, Connection
from lengthmax.client.channel import Channel
from lengthmax.v1.tokenizer_pb2 import EncodeRequest
from lengthmax.v1.training_pb2 import TrainRequest

REPLICAS, WORKERS = 2, 2
CONNECTIONS = 10  # To each replica. The kernel deals them out, so this many reach both workers.
TIMEOUT_SECONDS = 120


def wait_until(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + TIMEOUT_SECONDS
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)


def swap_seconds(admin: AdminClient, channels: list[Channel], new: Tokenizer, text: str) -> float:
    """From sending the activation until every connection has answered with the new ids."""

    def has_swapped(channel: Channel) -> bool:
        reply = channel.call("Encode", EncodeRequest(text=text))
        assert reply.vocabulary_id != new.id or reply.ids == new.encode(text)
        return reply.vocabulary_id == new.id

    admin.upload(new.to_bytes())
    start = time.monotonic()
    admin.activate(new.id)
    wait_until(lambda: all(map(has_swapped, channels)))
    return time.monotonic() - start


def probe_seconds(address: str) -> list[float]:
    times = []
    with grpc.insecure_channel(address, Connection(address).channel_options()) as channel:
        check = HealthStub(channel).Check
        for _ in range(101):
            start = time.monotonic()
            assert check(HealthCheckRequest()).status == HealthCheckResponse.SERVING
            times.append(time.monotonic() - start)
            time.sleep(0.01)
    return times[1:]  # The first also connects.


def cancel_seconds(admin: AdminClient, job_id: str, replicas: list[servers.Server]) -> float:
    """From sending the cancellation until the trainer's process is gone."""
    children = [child for each in replicas for child in each.process.children(recursive=True)]
    (trainer,) = (child for child in children if "lengthmax.server.jobs.attempt" in child.cmdline())
    start = time.monotonic()
    assert not admin.cancel(job_id).vocabulary_id, "the job ended before it could be cancelled"
    wait_until(lambda: not trainer.is_running())
    return time.monotonic() - start


def main() -> None:
    arguments = common.Parser(__doc__).parse_args()
    corpus = arguments.corpus.resolve()
    text = common.documents(corpus, "dev", "news")[0][:1000]
    paths = [str(path.relative_to(corpus)) for path in common.corpus_files(corpus, "train")]

    with tempfile.TemporaryDirectory() as state, ExitStack() as stack:
        flags = ["--workers", WORKERS, "--state-dir", state, "--corpus-dir", corpus]
        replicas = [stack.enter_context(servers.ours(*flags)) for _ in range(REPLICAS)]
        addresses = [replica.address for replica in replicas]
        admin = stack.enter_context(AdminClient(addresses[0]))
        channels = [Channel(address) for address in addresses * CONNECTIONS]
        swaps = [
            swap_seconds(admin, channels, Tokenizer.from_bytes(file), text)
            for file in islice(servers.new_vocabularies(), 5 if arguments.quick else 30)
        ]
        idle, busy, cancels = probe_seconds(addresses[0]), [], []
        for _ in range(1 if arguments.quick else 5):
            job_id = admin.train(TrainRequest(paths=paths, vocab_size=50_000, store_only=True))
            next(job for job in admin.watch(job_id) if job.progress.stage == "grow")
            busy += probe_seconds(addresses[0])
            cancels.append(cancel_seconds(admin, job_id, replicas))

    rows = {
        f"a swap of {Tokenizer.default().vocab_size:,} tokens reaches every worker": swaps,
        "a cancelled trainer is gone": cancels,
        "health probe, idle": idle,
        "health probe, beside a job on every core": busy,
    }
    common.print_table(
        f"{REPLICAS} replicas of {WORKERS} workers on one state folder ({common.machine()})",
        ["what", "runs", "median ms", "worst ms"],
        (
            (what, len(times), f"{statistics.median(times) * 1e3:.1f}", f"{max(times) * 1e3:.1f}")
            for what, times in rows.items()
        ),
    )


if __name__ == "__main__":
    main()
