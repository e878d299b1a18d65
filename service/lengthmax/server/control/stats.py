"""The Stats RPC."""

import asyncio

from lengthmax import __version__
from lengthmax.server.control.rpc import Call
from lengthmax.server.control.training import job_messages
from lengthmax.server.control.vocabularies import vocabulary_messages
from lengthmax.server.jobs import JobQueue
from lengthmax.server.replica import Replica, traffic_message
from lengthmax.server.store import DEFAULT_NAME, Store
from lengthmax.v1.tokenizer_pb2 import StatsRequest, StatsResponse


class StatsHandlers:
    def __init__(self, replica: Replica, store: Store, queue: JobQueue) -> None:
        self._replica = replica
        self._store = store
        self._queue = queue

    async def Stats(self, request: StatsRequest, call: Call) -> StatsResponse:
        return await self.stats(for_admin=call.is_admin)

    async def stats(self, *, for_admin: bool) -> StatsResponse:
        await self._store.refresh()
        jobs = await asyncio.to_thread(job_messages, self._queue, for_admin=for_admin)
        others = await asyncio.to_thread(self._replica.reports.others)
        reports = [self._replica.report(), *others]
        replicas = [report.message() for report in reports]
        return StatsResponse(
            traffic=traffic_message(reports),
            uptime_seconds=replicas[0].uptime_seconds,
            default_vocabulary_id=self._store.serving[DEFAULT_NAME],
            replicas=replicas,
            vocabularies=vocabulary_messages(self._store.catalog),
            jobs=jobs,
            version=__version__,
        )
