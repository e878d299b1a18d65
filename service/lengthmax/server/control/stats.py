"""The Stats RPC."""

import asyncio
import time

from lengthmax import __version__
from lengthmax.server.control.rpc import Call
from lengthmax.server.control.training import job_messages
from lengthmax.server.control.vocabularies import vocabulary_messages
from lengthmax.server.jobs import JobQueue
from lengthmax.server.replica import Replica, ReplicaReport
from lengthmax.server.store import DEFAULT_NAME, Store
from lengthmax.v1 import tokenizer_pb2 as pb


class StatsHandlers:
    def __init__(self, replica: Replica, store: Store, queue: JobQueue) -> None:
        self._replica = replica
        self._store = store
        self._queue = queue

    async def Stats(self, request: pb.StatsRequest, call: Call) -> pb.StatsResponse:
        return await self.stats(for_admin=call.is_admin)

    async def stats(self, *, for_admin: bool) -> pb.StatsResponse:
        await self._store.refresh()
        jobs = await asyncio.to_thread(job_messages, self._queue, for_admin=for_admin)
        others = await asyncio.to_thread(self._replica.reports.others)
        reports = [self._replica.report(), *others]
        replicas = [_replica_message(report) for report in reports]
        return pb.StatsResponse(
            traffic=_traffic_message(*reports),
            uptime_seconds=replicas[0].uptime_seconds,
            default_vocabulary_id=self._store.serving[DEFAULT_NAME],
            replicas=replicas,
            vocabularies=vocabulary_messages(self._store.catalog),
            jobs=jobs,
            version=__version__,
        )


def _replica_message(report: ReplicaReport) -> pb.Replica:
    return pb.Replica(
        name=report.name,
        workers=report.workers,
        uptime_seconds=max(0.0, time.time() - report.started),
        traffic=_traffic_message(report),
    )


def _traffic_message(*reports: ReplicaReport) -> pb.Traffic:
    def total(name: str) -> int:
        return sum(getattr(report, name) for report in reports)

    return pb.Traffic(
        requests=total("requests"),
        errors=total("errors"),
        encoded_bytes=total("encoded_bytes"),
        encoded_tokens=total("encoded_tokens"),
        decoded_bytes=total("decoded_bytes"),
        decoded_tokens=total("decoded_tokens"),
        tokens_per_character=total("text_tokens") / max(1, total("text_characters")),
    )
