"""Ten minutes of checked traffic in every mode, under constant swaps, with the server's memory.

A new 50k vocabulary is swapped in every two seconds, and each cycle of modes ends with a phase of
training and one in which workers are killed. Exits with status 1 if any call failed, but for those
that a killed worker held.
"""

import sys
import time
from contextlib import nullcontext
from itertools import cycle

import psutil

import common
import servers
from lengthmax import load_generator
from lengthmax.client import AdminClient, Connection

SWAP_SECONDS = 2.0
KILL_SECONDS = 4.0
FOLLOW_SECONDS = 2.0
PHASES = {
    "unary": {"mode": "unary"},
    "batch": {"mode": "batch", "concurrency": 8},
    "stream": {"mode": "stream"},
    "client": {"mode": "client", "concurrency": 256},
    "unary, training": {"mode": "unary", "rate": 10_000},
    "unary, kill -9": {"mode": "unary"},
}


def main() -> None:
    parser = common.Parser(__doc__)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--workers", type=int, default=2, help="with 1, none is killed")
    arguments = parser.parse_args()
    total, phase_seconds = (25, 3) if arguments.quick else (60 * arguments.minutes, 15)
    documents = common.documents(arguments.corpus, "dev")
    texts = load_generator.cut_texts((text.encode() for text in documents), 1024)[:512]
    training_texts = common.documents(arguments.corpus, "dev", "news")
    fresh = servers.new_vocabularies()
    rows, memory, seen, calls, errors = [], [], set(), 0, 0
    killed, interrupted = [], 0

    with servers.ours("--workers", arguments.workers) as server:
        memory.append(resident_megabytes(server))
        start = time.monotonic()
        for number, (name, settings) in enumerate(cycle(PHASES.items())):
            if time.monotonic() - start > total:
                break
            plan = load_generator.LoadPlan(
                duration=phase_seconds, warmup=0, connections=2 * arguments.workers, **settings
            )
            job = servers.training(server, training_texts, 8_000 + number)
            swaps = servers.swapping(server, fresh, SWAP_SECONDS)
            trains, kills = "training" in name, "kill" in name and arguments.workers > 1
            killer = servers.every(KILL_SECONDS, lambda: kill_oldest_worker(server, killed))
            with job if trains else nullcontext(), swaps, killer if kills else nullcontext():
                report = load_generator.run(Connection(server.address), texts, plan)
            interrupted += report.errors.pop("UNAVAILABLE", 0) if kills else 0
            delete_unnamed(server)
            memory.append(resident_megabytes(server))
            seen.update(report.vocabulary_ids)
            calls, errors = calls + report.calls, errors + sum(report.errors.values())
            elapsed = f"{time.monotonic() - start:.0f}"
            rows.append([elapsed, name, f"{report.calls:,}", report.errors or 0, memory[-1]])
            print(*rows[-1], sep="\t", file=sys.stderr)

    header = ["seconds", "mode", "calls", "errors", "RSS MB"]
    common.print_table(f"Soak on {common.machine()}", header, rows)
    middle = len(memory) // 2
    print(
        f"\n{calls:,} calls answered by {len(seen):,} vocabularies, with {errors:,} errors. "
        f"{len(killed)} workers were killed, and {interrupted:,} calls ended as UNAVAILABLE then. "
        f"RSS was {memory[0]} MB at the start, and at most {max(memory[:middle])} MB in the first "
        f"half and {max(memory[middle:])} MB in the second."
    )
    sys.exit(1 if errors else 0)


def kill_oldest_worker(server: servers.Server, killed: list[int]) -> None:
    oldest = min(server.process.children(), key=psutil.Process.create_time)
    oldest.kill()
    killed.append(oldest.pid)


def resident_megabytes(server: servers.Server) -> int:
    """Of the server and its workers, at a time when no job is running."""
    processes = [server.process, *server.process.children()]
    return round(sum(process.memory_info().rss for process in processes) / 1e6)


def delete_unnamed(server: servers.Server) -> None:
    # Until every worker has followed the last swap, one may still answer with the id before it.
    time.sleep(FOLLOW_SECONDS)
    with AdminClient(server.address) as admin:
        for vocabulary in admin.vocabularies():
            if not vocabulary.names:
                admin.delete(vocabulary.id)


if __name__ == "__main__":
    main()
