"""Managing a server's vocabularies and training jobs."""

import os
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from typing import BinaryIO

from typing_extensions import Self

from lengthmax._common.files import StrPath
from lengthmax.client.channel import Channel
from lengthmax.client.connection import DEFAULT_ADDRESS, Connection
from lengthmax.client.errors import CallError, OverloadedError, UnavailableError
from lengthmax.v1 import training_pb2, vocabulary_pb2
from lengthmax.v1.training_pb2 import Job, TrainRequest, UploadCorpusRequest
from lengthmax.v1.vocabulary_pb2 import Vocabulary, VocabularyName

CHUNK_BYTES = 1 << 20
REWATCH_SECONDS = 0.5


class AdminClient:
    """A blocking client for a server's training jobs and vocabularies.

    Calls that change anything need the admin token, given in a `Connection`. Results are the
    messages of `lengthmax.v1`. A call that fails raises a subclass of `CallError`, such as
    `AccessError` for a wrong token, `NotFoundError` for an unknown job or vocabulary, or
    `QuotaError` if the server has no room for another.

    >>> from lengthmax import Tokenizer
    >>> with AdminClient(address) as admin:
    ...     Tokenizer.from_bytes(admin.download("default")).vocab_size
    50000
    """

    def __init__(self, server: str | Connection = DEFAULT_ADDRESS) -> None:
        self._channel = Channel(Connection(server) if isinstance(server, str) else server)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connection. Jobs go on running on the server."""
        self._channel.close()

    def train(self, request: TrainRequest) -> str:
        """Queue a training job, and return its id at once. `watch` or `wait` follows it."""
        return str(self._channel.call(self._channel.stub.Train, request).job_id)

    def upload_corpus(self, files: Iterable[tuple[str, BinaryIO]]) -> str:
        """Send (file name, open file) pairs, and return the `upload_id` for a job to train on.

        The connection's timeout does not apply, since a corpus can take any time to send.
        """
        failures: list[Exception] = []

        def requests() -> Iterator[UploadCorpusRequest]:
            try:
                for name, file in files:
                    yield UploadCorpusRequest(file_name=name)
                    while data := file.read(CHUNK_BYTES):
                        yield UploadCorpusRequest(data=data)
            except Exception as error:  # gRPC would report only that the iterator had failed.
                failures.append(error)
                raise

        with closing(Channel(replace(self._channel.connection, timeout=None))) as channel:
            try:
                return str(channel.call(channel.stub.UploadCorpus, requests()).upload_id)
            except CallError:
                if failures:
                    raise failures[0] from None
                raise

    def job(self, job_id: str) -> Job:
        """A job as it stands now: its state, its progress, and its result or error."""
        request = training_pb2.GetJobRequest(job_id=job_id)
        job: Job = self._channel.call(self._channel.stub.GetJob, request, retry=True).job
        return job

    def jobs(self) -> list[Job]:
        """All unfinished jobs and the latest finished ones, oldest first."""
        request = training_pb2.ListJobsRequest()
        return list(self._channel.call(self._channel.stub.ListJobs, request, retry=True).jobs)

    def watch(self, job_id: str, *, patience: float = 120) -> Iterator[Job]:
        """Yield the job now, and again at every change until it ends.

        If the server is lost meanwhile, this reconnects for up to `patience` seconds, and then
        raises `UnavailableError` or `OverloadedError`.
        """
        job = self.job(job_id)
        yield job
        request = training_pb2.WatchJobRequest(job_id=job_id)
        lost_at = None
        while not job.HasField("end_time"):
            try:
                for reply in self._channel.stream(self._channel.stub.WatchJob, request):
                    lost_at = None
                    if reply.job != job:
                        job = reply.job
                        yield job
            except (UnavailableError, OverloadedError):
                lost_at = lost_at or time.monotonic()
                if time.monotonic() - lost_at > patience:
                    raise
                time.sleep(REWATCH_SECONDS)

    def wait(self, job_id: str) -> Job:
        """Block until the job has succeeded, failed or been cancelled, and return it.

        A failed job raises nothing here: look at its `state` and `error`.
        """
        for job in self.watch(job_id):
            last = job
        return last

    def retry(self, job_id: str) -> str:
        """Run a failed job again from its checkpoint. Returns the id of the new job at once.

        Raises `ConflictError` unless the job is `retryable`.
        """
        request = training_pb2.RetryJobRequest(job_id=job_id)
        return str(self._channel.call(self._channel.stub.RetryJob, request).job_id)

    def cancel(self, job_id: str, *, discard: bool = False) -> Job:
        """Stop a job, and return it. One that has ended already keeps its state.

        With `discard`, the server deletes the checkpoint and corpus that a failed job has kept, so
        it can no longer be retried.
        """
        request = training_pb2.CancelJobRequest(job_id=job_id, discard=discard)
        job: Job = self._channel.call(self._channel.stub.CancelJob, request, retry=True).job
        return job

    def vocabularies(self) -> list[Vocabulary]:
        """Every stored vocabulary, oldest first."""
        return list(self._list().vocabularies)

    def names(self) -> Mapping[str, VocabularyName]:
        """Each name that the server serves, with the vocabulary that it points to."""
        return {entry.name: entry for entry in self._list().names}

    def download(self, vocabulary: str = "") -> bytes:
        """The file of a name or id (by default, `default`), for `Tokenizer.from_bytes`."""
        request = vocabulary_pb2.DownloadVocabularyRequest(vocabulary=vocabulary)
        return bytes(
            self._channel.call(self._channel.stub.DownloadVocabulary, request, retry=True).data
        )

    def upload(self, data: bytes | StrPath, name: str = "") -> Vocabulary:
        """Store a vocabulary, and serve it under `name` if one is given.

        `data` is a file's content, or a path as for `Tokenizer.load`, such as a model's folder.

        Content that is not a valid vocabulary is an `InvalidRequestError`.
        """
        if isinstance(data, str | os.PathLike):
            from lengthmax.tokenizer import Tokenizer  # Nothing else here needs the engine.

            data = Tokenizer.load(data).to_bytes()
        request = vocabulary_pb2.UploadVocabularyRequest(data=data, name=name)
        stored: Vocabulary = self._channel.call(
            self._channel.stub.UploadVocabulary, request
        ).vocabulary
        return stored

    def activate(self, vocabulary: str, name: str = "") -> VocabularyName:
        """Point `name` (by default, `default`) at a stored vocabulary, to roll out or roll back.

        Clients that have pinned the old vocabulary keep it until they `repin`.
        """
        request = vocabulary_pb2.ActivateVocabularyRequest(vocabulary=vocabulary, name=name)
        moved: VocabularyName = self._channel.call(
            self._channel.stub.ActivateVocabulary, request
        ).name
        return moved

    def delete(self, vocabulary: str) -> None:
        """Delete a name, or a vocabulary by its id.

        Raises `ConflictError` for the name `default`, and for a vocabulary that a name points to.
        """
        request = vocabulary_pb2.DeleteVocabularyRequest(vocabulary=vocabulary)
        self._channel.call(self._channel.stub.DeleteVocabulary, request)

    def _list(self) -> vocabulary_pb2.ListVocabulariesResponse:
        request = vocabulary_pb2.ListVocabulariesRequest()
        return self._channel.call(self._channel.stub.ListVocabularies, request, retry=True)
