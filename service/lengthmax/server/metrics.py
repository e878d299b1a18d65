"""Prometheus metrics, made at each scrape from the shared counters and the state folder.

Traffic is that of this replica's workers together. Vocabularies and jobs belong to the state
folder, so sound replicas report the same values. No label holds anything that a caller sent,
except vocabulary names, whose number is limited.
"""

import asyncio
import logging
import mmap
import time
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate
from pathlib import Path

from prometheus_client import Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily

from lengthmax import __version__
from lengthmax._engine import LATENCY_BOUNDS
from lengthmax.errors import LengthmaxError
from lengthmax.server.jobs import Job, JobQueue, JobState
from lengthmax.server.listener import Listener
from lengthmax.server.replica import Replica
from lengthmax.server.store import Store

log = logging.getLogger(__name__)

Samples = Iterable[tuple[Sequence[str], float]]


class _Scrape(list[Metric]):
    def collect(self) -> list[Metric]:
        return self


class Metrics:
    def __init__(
        self, replica: Replica, worker: int, listener: Listener, store: Store, queue: JobQueue
    ) -> None:
        self._replica = replica
        self._worker = worker
        self._listener = listener
        self._store = store
        self._queue = queue
        self._cpu_counted = 0

    def sample_gauges(self) -> None:
        """Publish what only this worker can see, for whichever worker is scraped."""
        counters, worker = self._replica.counters, self._worker
        counters.set(worker, "loaded", len(self._store.loaded_ids))
        counters.set(worker, "resident_bytes", _resident_bytes())
        cpu = time.process_time_ns() // 1000
        counters.add(worker, "cpu_microseconds", cpu - self._cpu_counted)
        self._cpu_counted = cpu

    async def scrape(self) -> bytes:
        self.sample_gauges()
        counters = self._replica.counters
        totals = counters.totals()
        families = [
            *_calls(self._listener),
            *_limits(counters.refusals(), totals),
            *_work(totals),
            *_process(self._replica, totals),
            *_vocabularies(self._store),
        ]
        try:
            families += _jobs(await asyncio.to_thread(self._queue.all))
        except (LengthmaxError, OSError) as error:
            log.warning("jobs are left out of the metrics: %s", error)
        return generate_latest(_Scrape(families))


def _resident_bytes() -> int:
    """This process's resident memory; 0 on a system without /proc."""
    try:
        return int(Path("/proc/self/statm").read_bytes().split()[1]) * mmap.PAGESIZE
    except OSError:
        return 0


def _family(name: str, help: str, labels: Sequence[str], samples: Samples) -> Metric:
    """A counter if the name ends in `_total`, else a gauge."""
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"lengthmax_{name}", help, labels=labels)
    for values, value in samples:
        family.add_metric(values, value)
    return family


def _single(name: str, help: str, value: float) -> Metric:
    return _family(name, help, [], [([], value)])


def _calls(listener: Listener) -> Iterator[Metric]:
    methods = listener.methods()
    yield _family(
        "requests_total",
        "Finished calls.",
        ["method", "code"],
        (
            ([method["label"], code], count)
            for method in methods
            for code, count in method["calls"]
            # A series that starts at zero lets rate() see its first event.
            if count or code in ("OK", "INTERNAL")
        ),
    )
    latency = HistogramMetricFamily(
        "lengthmax_request_duration_seconds",
        "From a call's arrival until its reply is ready, time queued included. No streams.",
        labels=["method"],
    )
    bounds = [*map(str, LATENCY_BOUNDS), "+Inf"]
    for method in methods:
        if not method["is_stream"]:
            buckets = list(zip(bounds, accumulate(method["buckets"]), strict=True))
            latency.add_metric([method["label"]], buckets, method["seconds"])
    yield latency
    yield _family(
        "stream_messages_total",
        "Requests received on streams.",
        ["method"],
        (([method["label"]], method["messages"]) for method in methods if method["is_stream"]),
    )


def _limits(refusals: Iterable[tuple[str, int]], totals: dict[str, int]) -> Iterator[Metric]:
    yield _family(
        "refusals_total",
        "Calls refused or ended by a limit, a lack of credentials or a shutdown.",
        ["reason"],
        (([reason], count) for reason, count in refusals),
    )
    yield _single("calls_in_flight", "Calls being served.", totals["calls"])
    yield _single("streams_open", "Open streams.", totals["streams"])
    yield _single("connections_open", "Open connections, on both ports.", totals["connections"])
    yield _single("bytes_in_flight", "Bytes of large messages held.", totals["held_bytes"])


def _work(totals: dict[str, int]) -> Iterator[Metric]:
    for unit, help in (("bytes", "Bytes of text."), ("tokens", "Tokens.")):
        samples = [([verb], totals[f"{verb}d_{unit}"]) for verb in ("encode", "decode")]
        yield _family(f"{unit}_total", help, ["operation"], samples)


def _process(replica: Replica, totals: dict[str, int]) -> Iterator[Metric]:
    yield _family("build_info", "The release that is running.", ["version"], [([__version__], 1)])
    for name, help, value in (
        ("start_time_seconds", "When the server started, in Unix time.", replica.started),
        ("workers", "Workers that are serving.", totals["ready"]),
        ("worker_restarts_total", "Workers replaced after dying.", totals["restarts"]),
        ("cpu_seconds_total", "CPU time of the workers.", totals["cpu_microseconds"] / 1e6),
        ("resident_memory_bytes", "Memory of the workers.", totals["resident_bytes"]),
        ("vocabularies_loaded", "Vocabularies in the workers' memory.", totals["loaded"]),
        ("vocabularies_limit", "--max-vocabularies.", replica.settings.max_vocabularies),
    ):
        yield _single(name, help, value)


def _vocabularies(store: Store) -> Iterator[Metric]:
    catalog = store.catalog
    yield _family(
        "active_vocabulary",
        "1 for the id that is served under each name.",
        ["name", "id"],
        (([name, id], 1) for name, id in store.serving.items()),
    )
    yield _single("vocabularies_stored", "Stored vocabularies.", len(catalog.vocabularies))
    yield _single("swaps_total", "Moves of a name to another vocabulary.", catalog.swaps)


def _jobs(jobs: Sequence[Job]) -> Iterator[Metric]:
    states = [job.state.value for job in jobs]
    yield _family(
        "jobs",
        "Training jobs on record.",
        ["state"],
        (([state.value], states.count(state.value)) for state in JobState),
    )
    running = {job.name: job.progress or {} for job in jobs if job.state is JobState.RUNNING}
    for name, help, field in (
        ("progress_ratio", "How much of a running job is done.", "fraction"),
        ("vocab_size", "The size that a running job has reached.", "vocab_size"),
        ("tokens_per_character", "A running job's compression so far.", "tokens_per_char"),
    ):
        values = {target: progress.get(field) for target, progress in running.items()}
        samples = (([target], value) for target, value in values.items() if value is not None)
        yield _family(f"training_{name}", help, ["name"], samples)
