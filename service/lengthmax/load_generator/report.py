"""The outcome of a load test."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from lengthmax.load_generator.plan import LoadPlan

PERCENTILES = {"p50": 50, "p99": 99, "p99.9": 99.9, "max": 100}


@dataclass(slots=True)
class Answer:
    """The ids of each text of a call, and how often exactly those came back."""

    texts: Sequence[str]
    vocabulary_id: str
    rows: Sequence[Sequence[int]]
    times: int


@dataclass
class Tally:
    """What one generator process counted."""

    seconds: float
    cpu_seconds: float
    latencies: NDArray[np.float32]
    lags: NDArray[np.float32]
    errors: Counter[str]
    text_bytes: int = 0
    tokens: int = 0
    checked: int = 0
    vocabulary_ids: set[str] = field(default_factory=set)


@dataclass(frozen=True)
class LoadReport:
    """Rates and latencies are those of the calls that were answered.

    Attributes:
        errors: Failed calls by gRPC status, and wrong answers as `WRONG_ROUND_TRIP`.
        checked: Calls whose ids were shown to decode to their text.
        latency_ms: Percentiles; in an open loop, counted from the planned send time.
        send_lag_ms: How late an open loop sent its calls: the generator's part of the latency.
        generator_cpu: Cores used by the busiest generator process. Near 1, it was the limit.
    """

    plan: LoadPlan
    seconds: float
    calls: int
    calls_per_second: float
    tokens_per_second: float
    megabytes_per_second: float
    latency_ms: dict[str, float]
    send_lag_ms: dict[str, float]
    errors: dict[str, int]
    checked: int
    vocabulary_ids: list[str]
    generator_cpu: float

    @classmethod
    def of(cls, plan: LoadPlan, tallies: Sequence[Tally]) -> "LoadReport":
        """Add up what each generator process counted."""
        seconds = max(tally.seconds for tally in tallies)
        calls = sum(len(tally.latencies) for tally in tallies)
        return cls(
            plan=plan,
            seconds=seconds,
            calls=calls,
            calls_per_second=calls / seconds,
            tokens_per_second=sum(tally.tokens for tally in tallies) / seconds,
            megabytes_per_second=sum(tally.text_bytes for tally in tallies) / seconds / 1e6,
            latency_ms=_percentiles_ms([tally.latencies for tally in tallies]),
            send_lag_ms=_percentiles_ms([tally.lags for tally in tallies]),
            errors=dict(sum((tally.errors for tally in tallies), Counter[str]())),
            checked=sum(tally.checked for tally in tallies),
            vocabulary_ids=sorted({id for tally in tallies for id in tally.vocabulary_ids}),
            generator_cpu=max(tally.cpu_seconds / tally.seconds for tally in tallies),
        )


def _percentiles_ms(samples: Sequence[NDArray[np.float32]]) -> dict[str, float]:
    seconds = np.concatenate(samples)
    if not seconds.size:
        return {}
    values = np.percentile(seconds, list(PERCENTILES.values()), method="inverted_cdf")
    return {name: 1000 * float(value) for name, value in zip(PERCENTILES, values, strict=True)}
