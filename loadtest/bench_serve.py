"""The server beside empty handlers in Python and in Rust, a plain Python server, and the library.

The servers run on one core and the load on another. Those being compared take short turns, and a
ratio is the median of the rounds' ratios, so that a drift in the machine's speed cancels out.
"""

import os
import shutil
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from statistics import median

import common
import servers
import serving_work as work
from lengthmax import Tokenizer, load_generator
from lengthmax.client import AdminClient
from servers import Server

KB = 1024
SECONDS = 1.0
SWAP_SECONDS = 1.0
DISTURBED_SECONDS = 5.0
UNARY = "unary 1 KB"
ALONE = "1 KB, one at a time"
STREAM = "stream 1 KB"
BATCHES = "batches of 64 x 1 KB"
# For a server that the generator cannot keep busy.
PER_CORE = "calls/CPU second"
SMALL = "small calls"


@dataclass(frozen=True)
class Servers:
    ours: Server
    secured: Server
    empty_python: Server
    empty_rust: Server
    plain: Server
    earlier: Server | None


class Bench:
    def __init__(self, documents: list[str], quick: bool) -> None:
        self.rounds, self.disturbed_rounds = (1, 1) if quick else (7, 5)
        self.runs: dict[str, list[tuple[load_generator.LoadReport, float]]] = defaultdict(list)
        self.rates: dict[str, list[float]] = defaultdict(list)
        """Of what our generator does not send."""
        # Mixed, since only the start is used and the documents come domain by domain.
        mixed = [text[: 8 * KB].encode() for start in range(8) for text in documents[start::8]]
        self.texts = {
            1: load_generator.cut_texts(mixed[::2], KB)[:512],
            32: load_generator.cut_texts(mixed, 32 * KB)[:96],
            300: load_generator.cut_texts(mixed, 300 * KB)[:8],
            3000: load_generator.cut_texts(mixed, 3000 * KB)[:1],
        }

    def load(
        self, name: str, server: Server, what: work.Work | list[str], **settings: object
    ) -> None:
        """A list of texts is sent and checked by `lengthmax loadtest` itself."""
        defaults = {"duration": SECONDS, "warmup": 0.2, "concurrency": work.IN_FLIGHT}
        plan = load_generator.LoadPlan(**defaults | settings)
        # The server's CPU use over the middle half of the run, which is clear of the checks.
        marks: list[tuple[float, float]] = []
        for part in (0.25, 0.75):
            threading.Timer(
                plan.warmup + part * plan.duration,
                lambda: marks.append((time.perf_counter(), server.cpu_seconds())),
            ).start()
        if isinstance(what, work.Work):
            report = work.send(server, what, plan)
        elif (report := load_generator.run(server.connection, what, plan)).errors:
            sys.exit(f"{name}: {report.errors}")
        (start, cpu_start), (end, cpu_end) = marks
        self.runs[name].append((report, (cpu_end - cpu_start) / (end - start)))

    def figures(self, name: str, unit: str) -> list[float]:
        """One for each round, in `calls/s`, `MB/s`, or `ms` at a percentile such as `p50 ms`."""
        if unit == PER_CORE:
            return [report.calls_per_second / cpu for report, cpu in self.runs.get(name, [])]
        reports = [report for report, _ in self.runs.get(name, [])]
        if unit.endswith("ms"):
            return [report.latency_ms[unit.split()[0]] for report in reports]
        field = "calls_per_second" if unit == "calls/s" else "megabytes_per_second"
        return [getattr(report, field) for report in reports] or self.rates[name]


def throughput(bench: Bench, at: Servers) -> None:
    small, ours = bench.texts[1], at.ours
    unary, stream = work.encode(small), work.encode(small, rpc="EncodeStream")
    for _ in range(bench.rounds):
        bench.load(f"{UNARY}, empty grpc.aio handler", at.empty_python, unary, check=False)
        bench.load(UNARY, ours, unary)
        bench.load(f"{UNARY}, 32 connections", ours, unary, connections=32)
        bench.load(f"{UNARY}, empty Rust handler", at.empty_rust, unary, check=False)
        bench.load(f"{UNARY}, TLS and a token", at.secured, unary)
        bench.load(f"{UNARY}, offsets", ours, work.encode(small, offsets=True))
        bench.load("Decode to 1 KB", ours, work.decode(small))
        bench.load(f"{UNARY}, plain server", at.plain, small)
        bench.load("asyncio client, 256 x 1 KB", ours, small, mode="client", concurrency=256)
        for name, what, settings in [
            (ALONE, unary, {"concurrency": 1}),
            (STREAM, stream, {"mode": "stream"}),
            ("unary 32 KB", work.encode(bench.texts[32]), {}),
            ("unary 300 KB", work.encode(bench.texts[300]), {"concurrency": 4}),
            (BATCHES, work.batches(small, 64), {"concurrency": 4}),
        ]:
            if at.earlier:
                bench.load(f"{name}, earlier release", at.earlier, what, **settings)
            bench.load(name, ours, what, **settings)
        with common.on_cores(ours.process.cpu_affinity()):
            bench.rates[f"{BATCHES}, library"].append(work.in_process(small, 64))


def cross_check(bench: Bench, at: Servers) -> None:
    text, rates = bench.texts[1][0], bench.rates
    for _ in range(bench.rounds):
        before = work.encoded_bytes(at.ours)
        rates[f"{UNARY}, by h2load"].append(rate := work.h2load_encode(at.ours, text, SECONDS))
        # h2load sees only the HTTP status, which is 200 for a failed call too.
        if work.encoded_bytes(at.ours) - before < SECONDS * rate * len(text.encode()):
            sys.exit("h2load counted calls that the server did not encode")
        empty = work.h2load_encode(at.empty_python, text, SECONDS)
        rates[f"{UNARY}, by h2load, empty grpc.aio handler"].append(empty)
        rates["/tokenize 1 KB"].append(work.h2load_tokenize(at.ours, text, SECONDS))
        if at.earlier:
            earlier = work.h2load_tokenize(at.earlier, text, SECONDS)
            rates["/tokenize 1 KB, earlier release"].append(earlier)


def ramp(bench: Bench, ours: Server) -> None:
    """How CPU use, by which an autoscaler goes, follows the load of many separate callers."""
    unary, most = work.encode(bench.texts[1]), bench.figures(f"{UNARY}, 32 connections", "calls/s")
    for _ in range(bench.disturbed_rounds):
        for share in (0.125, 0.25, 0.5, 0.75):
            name, rate = f"{share:.1%} of the rate of 32 connections", share * median(most)
            bench.load(name, ours, unary, connections=32, rate=rate)


def disturbed(bench: Bench, ours: Server, training_texts: list[str]) -> list[str]:
    """Small calls at half of the most that the server takes, beside other work."""
    unary, large = work.encode(bench.texts[1][:64]), work.encode(bench.texts[3000])
    for _ in range(0 if UNARY in bench.runs else bench.rounds):
        bench.load(UNARY, ours, unary)
    rate, fresh = median(bench.figures(UNARY, "calls/s")) / 2, servers.new_vocabularies()
    back_to_back = load_generator.LoadPlan(
        concurrency=1, warmup=0, duration=DISTURBED_SECONDS + 0.3
    )
    large_reports: list[load_generator.LoadReport] = []
    disturbances: dict[str, Callable[[int], AbstractContextManager[None]]] = {
        SMALL: lambda _: nullcontext(),
        f"{SMALL} beside a swap each second": lambda _: servers.swapping(
            ours, list(islice(fresh, int(DISTURBED_SECONDS / SWAP_SECONDS))), SWAP_SECONDS
        ),
        f"{SMALL} beside a job": lambda turn: servers.training(ours, training_texts, 20_000 + turn),
        f"{SMALL} beside 3 MB calls": lambda _: work.sending_beside(
            ours, large, back_to_back, large_reports
        ),
    }
    for turn in range(bench.disturbed_rounds):
        for name, disturbance in disturbances.items():
            with disturbance(turn):
                bench.load(name, ours, unary, rate=rate, duration=DISTURBED_SECONDS)
            with AdminClient(ours.address) as admin:
                admin.activate(Tokenizer.default().id)
    bench.runs["those 3 MB calls"] = [(report, float("nan")) for report in large_reports]
    return [name for name in disturbances if name != SMALL]


def compare(bench: Bench, name: str, other: str, unit: str) -> list[str]:
    """A row of the table; empty if one side was not run. For a latency, less is better."""
    ours, theirs = bench.figures(name, unit), bench.figures(other, unit)
    if not (ours and theirs):
        return []
    digits, beside = 2 if unit.endswith("ms") else 0, other.rpartition(", ")[2]
    return [
        name,
        f"{median(ours):,.{digits}f} {unit}",
        f"{median(theirs):,.{digits}f} ({'undisturbed' if beside == SMALL else beside})",
        common.ratio_cell(ours, theirs),
    ]


def comparisons(bench: Bench, disturbances: list[str]) -> list[list[str]]:
    empty = "empty grpc.aio handler"
    rows = [
        (UNARY, f"{UNARY}, {empty}", "calls/s"),
        (f"{UNARY}, by h2load", f"{UNARY}, by h2load, {empty}", "calls/s"),
        (f"{UNARY}, TLS and a token", f"{UNARY}, {empty}", "calls/s"),
        (f"{UNARY}, offsets", f"{UNARY}, {empty}", "calls/s"),
        (UNARY, f"{UNARY}, empty Rust handler", PER_CORE),
        (UNARY, f"{UNARY}, plain server", "calls/s"),
        ("Decode to 1 KB", f"{UNARY}, {empty}", "calls/s"),
        (ALONE, f"{ALONE}, earlier release", "p50 ms"),
        (STREAM, f"{STREAM}, earlier release", "calls/s"),
        (BATCHES, f"{BATCHES}, library", "MB/s"),
        *(
            (name, f"{name}, earlier release", "calls/s")
            for name in ("unary 32 KB", "unary 300 KB", "/tokenize 1 KB")
        ),
        *((name, SMALL, "p99 ms") for name in disturbances),
    ]
    return [row for arguments in rows if (row := compare(bench, *arguments))]


def print_runs(bench: Bench) -> None:
    units = {"calls/s": ",.0f", "MB/s": ".1f", "p50 ms": ".2f", "p99 ms": ".2f", "p99.9 ms": ".2f"}
    rows = [
        [
            name,
            *(format(median(bench.figures(name, unit)), spec) for unit, spec in units.items()),
            sum(max(0, len(report.vocabulary_ids) - 1) for report, _ in runs),
            sum(sum(report.errors.values()) for report, _ in runs),
            f"{median(cpu for _, cpu in runs):.0%}".replace("nan%", ""),
            f"{median(report.generator_cpu for report, _ in runs):.0%}",
            f"{median(run.send_lag_ms['p99'] for run, _ in runs):.2f}"
            if runs[0][0].plan.rate
            else "",
        ]
        for name, runs in bench.runs.items()
    ]
    header = ["run", *units, "swaps", "calls turned away"]
    header += ["server CPU", "generator CPU", "its lag, p99 ms"]
    common.print_table("All runs", header, rows)


def main() -> None:
    parser = common.Parser(__doc__, ["throughput", "disturbed"])
    parser.add_argument(
        "--earlier", type=Path, help="a checkout of another release, after `make build`"
    )
    arguments = parser.parse_args()
    _, load_core = common.two_cores()
    bench = Bench(common.documents(arguments.corpus, "dev"), arguments.quick)
    bpe, empty_rust = common.word_bpe(arguments.corpus), servers.build_empty_rust()
    disturbances = []
    with ExitStack() as stack:
        start = stack.enter_context
        with common.pinned(1):
            at = Servers(
                ours=start(servers.ours()),
                secured=start(servers.secured()),
                empty_python=start(servers.baseline(sys.executable, "baseline_server.py")),
                empty_rust=start(servers.baseline(empty_rust)),
                plain=start(servers.baseline(common.peer_python(), "baseline_server.py", bpe)),
                earlier=arguments.earlier and start(servers.ours(checkout=arguments.earlier)),
            )
        os.sched_setaffinity(0, [load_core])
        if "throughput" in arguments.only:
            throughput(bench, at)
            ramp(bench, at.ours)
            if shutil.which("h2load"):
                cross_check(bench, at)
        if "disturbed" in arguments.only:
            news = common.documents(arguments.corpus, "dev", "news")
            disturbances = disturbed(bench, at.ours, news)
    header = ["work", "lengthmax", "beside", "ratio"]
    common.print_table(f"Serving on {common.machine()}", header, comparisons(bench, disturbances))
    print_runs(bench)


if __name__ == "__main__":
    main()
