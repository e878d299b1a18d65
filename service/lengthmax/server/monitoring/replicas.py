"""How replicas learn of each other's traffic: each keeps a small report in the state folder."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from lengthmax.errors import LengthmaxError
from lengthmax.server.store.folder import parse_record, write_record
from lengthmax.v1 import tokenizer_pb2

REPORT_SECONDS = 1.0
# A replica whose report is this old was killed. The margin allows for clocks that differ.
STALE_SECONDS = 15.0
FORGET_SECONDS = 3600.0


@dataclass(frozen=True)
class ReplicaReport:
    name: str
    workers: int
    started: float
    requests: int
    errors: int
    encoded_bytes: int
    encoded_tokens: int
    decoded_bytes: int
    decoded_tokens: int
    text_characters: int
    text_tokens: int

    @classmethod
    def of(cls, name: str, workers: int, started: float, totals: dict[str, int]) -> "ReplicaReport":
        """`totals` are the server's counters, which are named as these fields are."""
        return cls.from_fields({**totals, "name": name, "workers": workers, "started": started})

    @classmethod
    def from_fields(cls, stored: dict[str, Any]) -> "ReplicaReport":
        return cls(**{field.name: stored[field.name] for field in fields(cls)})

    def message(self) -> tokenizer_pb2.Replica:
        return tokenizer_pb2.Replica(
            name=self.name,
            workers=self.workers,
            uptime_seconds=max(0.0, time.time() - self.started),
            traffic=traffic_message([self]),
        )


def traffic_message(reports: Sequence[ReplicaReport]) -> tokenizer_pb2.Traffic:
    def total(name: str) -> int:
        return sum(getattr(report, name) for report in reports)

    return tokenizer_pb2.Traffic(
        requests=total("requests"),
        errors=total("errors"),
        encoded_bytes=total("encoded_bytes"),
        encoded_tokens=total("encoded_tokens"),
        decoded_bytes=total("decoded_bytes"),
        decoded_tokens=total("decoded_tokens"),
        tokens_per_character=total("text_tokens") / max(1, total("text_characters")),
    )


class Roster:
    """The folder of reports, as one replica sees it. Every method may block."""

    def __init__(self, folder: Path, own_id: str) -> None:
        self._folder = folder
        self._own = folder / f"{own_id}.json"
        self._published: tuple[ReplicaReport | None, float] = (None, 0.0)
        folder.mkdir(exist_ok=True)
        for path in folder.iterdir():
            with suppress(OSError):
                if _age(path) > FORGET_SECONDS:
                    path.unlink()

    def publish(self, report: ReplicaReport) -> None:
        last, when = self._published
        if report != last or time.monotonic() - when > STALE_SECONDS / 3:
            write_record(self._own, report)
            self._published = (report, time.monotonic())

    def withdraw(self) -> None:
        with suppress(OSError):
            self._own.unlink()

    def others(self) -> list[ReplicaReport]:
        reports = []
        for path in self._folder.glob("*.json"):
            # A report that has just gone, or is a newer release's, must not fail Stats.
            with suppress(OSError, LengthmaxError):
                if path != self._own and _age(path) < STALE_SECONDS:
                    reports.append(parse_record(path, path.read_bytes(), ReplicaReport.from_fields))
        return sorted(reports, key=lambda report: report.name)


def _age(path: Path) -> float:
    return time.time() - path.stat().st_mtime
