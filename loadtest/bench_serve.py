"""The server beside an empty grpc.aio handler and a plain grpc.aio + tokenizers 1.0 server.

The servers run on one core and the load on another. Those being compared take short turns, and a
ratio is the median of the rounds' ratios, so that a drift in the machine's speed cancels out.
Every answer but the empty handler's is decoded and checked.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import dataclass
from itertools import islice
from statistics import median

import common
import servers
from lengthmax import Tokenizer, loadtest
from lengthmax.client import AdminClient, Client, Connection
from lengthmax.v1.tokenizer_pb2 import EncodeRequest
from servers import Server

KB = 1024
IN_FLIGHT = 32
SECONDS = 1.0
SWAP_SECONDS = 1.0
SWAP_RUN_SECONDS = 6.0
ENOUGH_MEGABYTES = 100
BATCHES = {"batches of 64 x 1 KB": 64, "batches of 512 x 1 KB": 512}
UPLOADS = "half load, a 50k upload swapped in each second"
TRAINING = "half load, a job's snapshots swapped in"


@dataclass(frozen=True)
class Run:
    report: loadtest.Report
    server_cpu: float


class Bench:
    def __init__(self, documents: list[str], quick: bool) -> None:
        self.rounds, self.swap_rounds = (1, 1) if quick else (7, 3)
        self.in_process: list[float] = []
        self.runs: dict[str, list[Run]] = {}
        # Mixed, since only the start is used and the documents come domain by domain.
        mixed = [text[: 8 * KB].encode() for start in range(8) for text in documents[start::8]]
        self.texts = {
            KB: loadtest.cut_texts(mixed[::2], KB)[:512],
            32 * KB: loadtest.cut_texts(mixed, 32 * KB)[:96],
        }

    def load(self, name: str, server: Server, size: int = KB, **settings: object) -> None:
        defaults = {"duration": SECONDS, "warmup": 0.2, "concurrency": IN_FLIGHT}
        plan = loadtest.Plan(**defaults | settings)
        # The server's CPU use over the middle half of the run, which is clear of the checks.
        marks: list[tuple[float, float]] = []
        for part in (0.25, 0.75):
            threading.Timer(
                plan.warmup + part * plan.duration,
                lambda: marks.append((time.perf_counter(), server.cpu_seconds())),
            ).start()
        report = loadtest.run(Connection(server.address), self.texts[size], plan)
        if report.errors:
            sys.exit(f"{name}: {report.errors}")
        (start, cpu_start), (end, cpu_end) = marks
        self.runs.setdefault(name, []).append(Run(report, (cpu_end - cpu_start) / (end - start)))

    def calls(self, name: str) -> list[float]:
        return [run.report.calls_per_second for run in self.runs[name]]

    def megabytes(self, name: str) -> list[float]:
        return [run.report.megabytes_per_second for run in self.runs[name]]

    def latency(self, name: str, percentile: str = "p99") -> list[float]:
        return [run.report.latency_ms[percentile] for run in self.runs[name]]


def throughput(bench: Bench, ours: Server, empty: Server, plain: Server) -> None:
    for _ in range(bench.rounds):
        bench.load("unary 1 KB, empty handler", empty, check=False)
        bench.load("unary 1 KB", ours)
        bench.load("unary 1 KB, plain server", plain)
        bench.load("asyncio client, 256 x 1 KB", ours, mode="client", concurrency=256)
        bench.load("unary 32 KB", ours, 32 * KB)
        bench.load("unary 32 KB, plain server", plain, 32 * KB)
        bench.load("stream 1 KB", ours, mode="stream")
        bench.in_process.append(in_process(bench.texts[KB]))
        for name, size in BATCHES.items():
            bench.load(name, ours, mode="batch", batch_size=size, concurrency=4)


def swaps(bench: Bench, ours: Server, training_texts: list[str]) -> None:
    if "unary 1 KB" not in bench.runs:
        bench.load("unary 1 KB", ours)
    half_load = {"rate": median(bench.calls("unary 1 KB")) / 2, "duration": SWAP_RUN_SECONDS}
    fresh = servers.new_vocabularies()
    bundled = Tokenizer.default().id

    def during(name: str, disturbance: AbstractContextManager[None]) -> None:
        with disturbance:
            bench.load(name, ours, **half_load)
        with AdminClient(ours.address) as admin:
            admin.activate(bundled)

    for turn in range(bench.swap_rounds):
        during("half load", nullcontext())
        files = list(islice(fresh, int(SWAP_RUN_SECONDS / SWAP_SECONDS)))
        during(UPLOADS, servers.swapping(ours, files, SWAP_SECONDS))
        during(TRAINING, servers.training(ours, training_texts, 20_000 + turn))


def in_process(texts: list[str]) -> float:
    """The MB/s of the library on one thread, given the same texts."""
    tokenizer, times = Tokenizer.default(), []
    for _ in range(25):
        start = time.perf_counter()
        tokenizer.encode_batch_to_numpy(texts, threads=1)
        times.append(time.perf_counter() - start)
    return sum(len(text.encode()) for text in texts) / median(times) / 1e6


def h2load(server: Server, text: str, seconds: float) -> float:
    """Unary calls a second, by a generator that shares no code with ours."""
    message = EncodeRequest(text=text).SerializeToString()
    with tempfile.NamedTemporaryFile() as body:
        body.write(b"\0" + len(message).to_bytes(4, "big") + message)
        body.flush()
        command = ["h2load", "--duration", f"{seconds:g}", "-m", str(IN_FLIGHT), "-d", body.name]
        command += ["-H", "content-type: application/grpc", "-H", "te: trailers"]
        command += [f"http://{server.address}/lengthmax.v1.Tokenizer/Encode"]
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return int(re.search(r"(\d+) succeeded, 0 failed", output)[1]) / seconds


def cross_check(bench: Bench, ours: Server, empty: Server) -> list[list[str]]:
    if not shutil.which("h2load"):
        return [["unary 1 KB, by h2load", "not installed", "", "", "", ""]]
    text, our_rates, empty_rates = bench.texts[KB][0], [], []
    with Client(ours.address) as client:
        before = client.stats().traffic.encoded_bytes
        for _ in range(bench.rounds):
            our_rates.append(h2load(ours, text, SECONDS))
            empty_rates.append(h2load(empty, text, SECONDS))
        encoded = (client.stats().traffic.encoded_bytes - before) / len(text.encode())
    # h2load sees only the HTTP status, which is 200 for a failed call too.
    if encoded < SECONDS * sum(our_rates):
        sys.exit("h2load counted calls that the server did not encode")
    return [
        target("unary 1 KB, by h2load", our_rates, empty_rates, "calls/s", "empty handler", 0.85)
    ]


def target(
    work: str, ours: list[float], theirs: list[float], unit: str, beside: str, goal: float
) -> list[str]:
    ratios = [mine / other for mine, other in zip(ours, theirs, strict=True)]
    wanted, met, digits = f"at least {goal}x", median(ratios) >= goal, 0
    if unit == "ms":
        wanted, met, digits = f"at most {goal}x", median(ratios) <= goal, 1
    elif unit == "MB/s":
        wanted, met = (
            f"{wanted} or {ENOUGH_MEGABYTES} MB/s",
            met or median(ours) >= ENOUGH_MEGABYTES,
        )
    return [
        work,
        f"{median(ours):,.{digits}f} {unit}",
        f"{median(theirs):,.{digits}f} ({beside})",
        f"{median(ratios):.2f}x ({min(ratios):.2f} to {max(ratios):.2f})",
        wanted,
        "yes" if met else "no",
    ]


def throughput_targets(bench: Bench) -> list[list[str]]:
    def calls(name: str, other: str, beside: str, goal: float) -> list[str]:
        return target(name, bench.calls(name), bench.calls(other), "calls/s", beside, goal)

    def batches(name: str) -> list[str]:
        return target(name, bench.megabytes(name), bench.in_process, "MB/s", "in process", 0.5)

    # "Plain unary" could mean either server's, so take the faster.
    unary = max("unary 1 KB", "unary 1 KB, plain server", key=lambda n: median(bench.calls(n)))
    return [
        calls("unary 1 KB", "unary 1 KB, empty handler", "empty handler", 0.85),
        calls("unary 32 KB", "unary 32 KB, plain server", "plain server", 1.6),
        *map(batches, BATCHES),
        calls("asyncio client, 256 x 1 KB", unary, unary, 8),
    ]


def swap_targets(bench: Bench) -> list[list[str]]:
    calm = bench.latency("half load")
    return [
        target(f"p99 at {name}", bench.latency(name), calm, "ms", "no swaps", 2)
        for name in (UPLOADS, TRAINING)
    ]


def print_runs(bench: Bench) -> None:
    header = ["run", "calls/s", "MB/s", "p50 ms", "p99 ms", "p99.9 ms", "swaps"]
    rows = [
        [
            name,
            f"{median(bench.calls(name)):,.0f}",
            f"{median(bench.megabytes(name)):.1f}",
            *(f"{median(bench.latency(name, p)):.1f}" for p in ("p50", "p99", "p99.9")),
            sum(len(run.report.vocabulary_ids) - 1 for run in runs),
            f"{median(run.server_cpu for run in runs):.0%}",
            f"{median(run.report.generator_cpu for run in runs):.0%}",
        ]
        for name, runs in bench.runs.items()
    ]
    common.print_table("All runs", [*header, "server CPU", "generator CPU"], rows)


def main() -> None:
    parser = common.arguments(__doc__)
    parser.add_argument("--only", choices=["throughput", "swaps"])
    arguments = parser.parse_args()
    if len(cores := sorted(os.sched_getaffinity(0))) < 2:
        sys.exit("This needs two cores.")
    bench = Bench(common.documents(arguments.corpus, "dev"), arguments.quick)
    bpe, rows = common.word_bpe(arguments.corpus), []
    with ExitStack() as stack:
        with common.pinned(1):
            ours = stack.enter_context(servers.ours())
            empty = stack.enter_context(servers.baseline(sys.executable, "empty"))
            plain = stack.enter_context(servers.baseline(common.peer_python(), "plain", bpe))
        os.sched_setaffinity(0, cores[-1:])
        if arguments.only != "swaps":
            throughput(bench, ours, empty, plain)
            rows += throughput_targets(bench) + cross_check(bench, ours, empty)
        if arguments.only != "throughput":
            swaps(bench, ours, common.documents(arguments.corpus, "dev", "news"))
            rows += swap_targets(bench)
    header = ["work", "lengthmax", "beside", "ratio", "target", "met"]
    common.print_table(f"Serving on {common.machine()}", header, rows)
    print_runs(bench)


if __name__ == "__main__":
    main()
