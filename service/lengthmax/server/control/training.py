"""The RPCs that start, feed, follow and cancel training jobs."""

import asyncio
import math
import re
from collections.abc import AsyncIterator
from dataclasses import asdict
from typing import Any

from google.protobuf.message import Message

from lengthmax.corpus import ReadOptions
from lengthmax.errors import InputError
from lengthmax.server.control.rpc import Call
from lengthmax.server.control.vocabularies import timestamp
from lengthmax.server.jobs import Job, JobQueue, JobSpec
from lengthmax.server.store import DEFAULT_NAME, Store
from lengthmax.server.store.state_folder import reporting_full_disk
from lengthmax.training import TrainSettings
from lengthmax.v1 import training_pb2 as pb

DEFAULT_SNAPSHOT_SECONDS = 10.0
WATCH_POLL_SECONDS = 0.2
ERROR_WITHHELD = "the reason may quote the corpus, so it is given only with the admin token"
NOTICE_WITHHELD = "A notice on the choice of files is given only with the admin token."

# The notices that hold only figures. Any other may name the files of the corpus.
_PUBLIC_NOTICE = re.compile(r"Read [\d,.]+ MB in |Resuming from the checkpoint ")


class TrainingHandlers:
    """The store is refreshed before a job is reported, so that what it has published is served."""

    def __init__(self, store: Store, queue: JobQueue) -> None:
        self._store = store
        self._queue = queue

    async def Train(self, request: pb.TrainRequest) -> pb.TrainResponse:
        spec = _job_spec(request, self._queue.settings.train_memory)
        base = await self._store.resolve(request.extend) if request.extend else None
        if request.validate_only:
            await asyncio.to_thread(self._queue.check, spec, request.texts, base)
            return pb.TrainResponse()
        job = await asyncio.to_thread(self._queue.submit, spec, request.texts, base)
        return pb.TrainResponse(job_id=job.id)

    async def UploadCorpus(
        self, requests: AsyncIterator[pb.UploadCorpusRequest]
    ) -> pb.UploadCorpusResponse:
        upload = await asyncio.to_thread(self._queue.begin_upload)
        complete = False
        try:
            with reporting_full_disk():
                async for request in requests:
                    await asyncio.to_thread(upload.write, request.file_name, request.data)
                    # Free the message while waiting for the next one, because the memory limits
                    # assume that an idle stream holds none.
                    del request
                await asyncio.to_thread(upload.complete)
            complete = True
        finally:
            await asyncio.shield(asyncio.to_thread(upload.close, keep=complete))
        return pb.UploadCorpusResponse(
            upload_id=upload.id, files=len(upload.names), total_bytes=upload.size
        )

    async def GetJob(self, request: pb.GetJobRequest, call: Call) -> pb.GetJobResponse:
        job = await self._job(request.job_id, for_admin=call.is_admin)
        await self._store.refresh()
        return pb.GetJobResponse(job=job)

    async def WatchJob(
        self, request: pb.WatchJobRequest, call: Call
    ) -> AsyncIterator[pb.WatchJobResponse]:
        sent = None
        while True:
            job = await self._job(request.job_id, for_admin=call.is_admin)
            if job != sent:
                await self._store.refresh()
                yield pb.WatchJobResponse(job=job)
                sent = job
            if job.HasField("end_time"):
                return
            await asyncio.sleep(WATCH_POLL_SECONDS)

    async def ListJobs(self, request: pb.ListJobsRequest, call: Call) -> pb.ListJobsResponse:
        jobs = await asyncio.to_thread(job_messages, self._queue, for_admin=call.is_admin)
        await self._store.refresh()
        return pb.ListJobsResponse(jobs=jobs)

    async def CancelJob(self, request: pb.CancelJobRequest) -> pb.CancelJobResponse:
        job = await asyncio.to_thread(self._queue.cancel, request.job_id)
        if request.discard:
            await asyncio.to_thread(self._queue.discard, job.id)
        await self._store.refresh()
        return pb.CancelJobResponse(job=await self._job(job.id, for_admin=True))

    async def RetryJob(self, request: pb.RetryJobRequest) -> pb.RetryJobResponse:
        job = await asyncio.to_thread(self._queue.retry, request.job_id)
        return pb.RetryJobResponse(job_id=job.id)

    async def _job(self, id: str, *, for_admin: bool) -> pb.Job:
        queue = self._queue
        return await asyncio.to_thread(lambda: _job_message(queue, queue.get(id), for_admin))


def job_messages(queue: JobQueue, *, for_admin: bool) -> list[pb.Job]:
    """Every job on record. This may block."""
    return [_job_message(queue, job, for_admin) for job in queue.all()]


def _job_message(queue: JobQueue, job: Job, for_admin: bool) -> pb.Job:
    known = pb.JobProgress.DESCRIPTOR.fields_by_name
    progress = {name: value for name, value in (job.progress or {}).items() if name in known}
    return pb.Job(
        id=job.id,
        name=job.name,
        state=pb.JobState.Value(f"JOB_STATE_{job.state.name}"),
        vocab_size=job.vocab_size,
        progress=pb.JobProgress(**progress) if progress else None,
        snapshot_ids=job.snapshot_ids,
        vocabulary_id=job.vocabulary_id,
        error=job.error if for_admin or not job.error else ERROR_WITHHELD,
        retryable=queue.is_retryable(job),
        notices=[
            notice if for_admin or _PUBLIC_NOTICE.match(notice) else NOTICE_WITHHELD
            for notice in job.notices
        ],
        warnings=job.warnings,
        attempts=job.attempts,
        create_time=timestamp(job.created),
        start_time=timestamp(job.started),
        end_time=timestamp(job.ended),
    )


def _job_spec(request: pb.TrainRequest, max_memory: int) -> JobSpec:
    chosen = {"memory": min(TrainSettings.memory, max_memory), **_fields_set(request.settings)}
    settings = TrainSettings(vocab_size=request.vocab_size, **chosen)
    if settings.memory > max_memory:
        raise InputError(
            f"memory is {settings.memory:,} bytes, and this server allows a job {max_memory:,} "
            "(--train-memory)"
        )
    if request.store_only and request.name:
        raise InputError("a job that only stores moves no name: leave out name, or store_only")
    options = ReadOptions(**_fields_set(request.read_options))
    if request.texts and options != ReadOptions():
        raise InputError("read_options apply to files; each of the texts is one document")
    return JobSpec(
        name="" if request.store_only else request.name or DEFAULT_NAME,
        settings=asdict(settings),
        read_options=asdict(options),
        paths=list(request.paths),
        upload_id=request.upload_id,
        snapshot_seconds=_snapshot_seconds(request),
        threads=request.threads or None,
    )


def _snapshot_seconds(request: pb.TrainRequest) -> float | None:
    if request.final_only:
        return None
    if not request.HasField("snapshot_seconds"):
        return DEFAULT_SNAPSHOT_SECONDS
    if not 0 <= request.snapshot_seconds < math.inf:
        raise InputError(f"snapshot_seconds must be 0 or more, not {request.snapshot_seconds}")
    return request.snapshot_seconds


def _fields_set(message: Message) -> dict[str, Any]:
    """The fields that the caller set, as keywords for the library's dataclass of the same name."""
    return {field.name: value for field, value in message.ListFields()}
