"""Prometheus metrics, made at each scrape from the shared counters and the state folder.

Traffic is that of this replica's workers together. Vocabularies and jobs belong to the state
folder, so sound replicas report the same values. No label holds anything that a caller sent,
except vocabulary names, whose number is limited.
"""

import asyncio
import logging
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate

from grpc import StatusCode
from prometheus_client import Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily

from lengthmax.errors import LengthmaxError
from lengthmax.jobs import Job, JobState
from lengthmax.server import counters
from lengthmax.server.core import VERSION, Core
from lengthmax.store import Store

log = logging.getLogger(__name__)

Samples = Iterable[tuple[Sequence[str], float]]


class _Scrape:
    def __init__(self, families: list[Metric]) -> None:
        self._families = families

    def collect(self) -> list[Metric]:
        return self._families


async def scrape(core: Core) -> bytes:
    core.sample_gauges()
    totals = core.replica.counters.totals()
    families = [
        *_calls(core, totals),
        *_work(totals),
        *_process(core, totals),
        *_vocabularies(core.store),
    ]
    try:
        families += _jobs(await asyncio.to_thread(core.queue.list))
    except (LengthmaxError, OSError) as error:
        log.warning("jobs are left out of the metrics: %s", error)
    return generate_latest(_Scrape(families))


def _family(name: str, help: str, labels: Sequence[str], samples: Samples) -> Metric:
    """A counter if the name ends in `_total`, else a gauge."""
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"lengthmax_{name}", help, labels=labels)
    for values, value in samples:
        family.add_metric(values, value)
    return family


def _single(name: str, help: str, value: float) -> Metric:
    return _family(name, help, [], [([], value)])


def _calls(core: Core, totals: list[int]) -> Iterator[Metric]:
    blocks = [
        (method, totals[counters.block(number)]) for number, method in enumerate(core.guard.methods)
    ]
    # A series that starts at zero lets rate() see its first event.
    always = (StatusCode.OK, StatusCode.INTERNAL)
    yield _family(
        "requests_total",
        "Finished calls.",
        ["method", "code"],
        (
            ([method.label, code.name], block[cell])
            for method, block in blocks
            for code, cell in counters.CODES.items()
            if block[cell] or code in always
        ),
    )
    latency = HistogramMetricFamily(
        "lengthmax_request_duration_seconds",
        "From a call's admission until its reply is ready. Streams are left out.",
        labels=["method"],
    )
    bounds = [*map(str, counters.LATENCY_BOUNDS), "+Inf"]
    for method, block in blocks:
        if not method.stream:
            counts = accumulate(block[counters.BUCKETS : counters.NANOSECONDS])
            buckets = list(zip(bounds, counts, strict=True))
            latency.add_metric([method.label], buckets, block[counters.NANOSECONDS] / 1e9)
    yield latency
    yield _family(
        "stream_messages_total",
        "Requests received on streams.",
        ["method"],
        (([method.label], block[counters.MESSAGES]) for method, block in blocks if method.stream),
    )
    yield _family(
        "refusals_total",
        "Calls refused or ended by a limit, a lack of credentials or a shutdown.",
        ["reason"],
        (([reason], totals[cell]) for reason, cell in counters.REFUSALS.items()),
    )
    yield _single("calls_in_flight", "Calls being served.", totals[counters.CALLS])
    yield _single("streams_open", "Open streams.", totals[counters.STREAMS])
    yield _single("bytes_in_flight", "Bytes of large messages held.", totals[counters.HELD_BYTES])


def _work(totals: list[int]) -> Iterator[Metric]:
    for name, help, encoded, decoded in (
        ("bytes_total", "Bytes of text.", counters.ENCODED_BYTES, counters.DECODED_BYTES),
        ("tokens_total", "Tokens.", counters.ENCODED_TOKENS, counters.DECODED_TOKENS),
    ):
        samples = [(["encode"], totals[encoded]), (["decode"], totals[decoded])]
        yield _family(name, help, ["operation"], samples)


def _process(core: Core, totals: list[int]) -> Iterator[Metric]:
    yield _family("build_info", "The release that is running.", ["version"], [([VERSION], 1)])
    for name, help, value in (
        ("start_time_seconds", "When the server started, in Unix time.", core.replica.started),
        ("workers", "Workers that are serving.", totals[counters.READY]),
        ("worker_restarts_total", "Workers replaced after dying.", totals[counters.RESTARTS]),
        ("cpu_seconds_total", "CPU time of the workers.", totals[counters.CPU_MICROSECONDS] / 1e6),
        ("resident_memory_bytes", "Memory of the workers.", totals[counters.RESIDENT_BYTES]),
        ("vocabularies_loaded", "Vocabularies in the workers' memory.", totals[counters.LOADED]),
        ("vocabularies_limit", "--max-vocabularies.", core.settings.max_vocabularies),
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
    running = {job.name: job.progress for job in jobs if job.state is JobState.RUNNING}
    for name, help, field in (
        ("progress_ratio", "How much of a running job is done.", "fraction"),
        ("vocab_size", "The size that a running job has reached.", "vocab_size"),
        ("tokens_per_character", "A running job's compression so far.", "tokens_per_char"),
    ):
        values = {target: getattr(progress, field, None) for target, progress in running.items()}
        samples = (([target], value) for target, value in values.items() if value is not None)
        yield _family(f"training_{name}", help, ["name"], samples)
