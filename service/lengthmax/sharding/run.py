"""Tokenizing a whole corpus into a folder."""

from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import replace
from pathlib import Path

from lengthmax.cluster import Executor, ThreadExecutor
from lengthmax.corpus import Corpus, Split
from lengthmax.files import StrPath
from lengthmax.sharding.folder import Receipt, ShardFolder
from lengthmax.sharding.manifest import Manifest, Plan, ShardError, ShardSettings
from lengthmax.sharding.split import Job, shard_split, writer_for
from lengthmax.tokenizer import Tokenizer

OnProgress = Callable[[int, int], None]


def tokenize_corpus(
    corpus: Corpus,
    tokenizer: Tokenizer,
    folder: StrPath,
    *,
    settings: ShardSettings | None = None,
    executor: Executor | None = None,
    overwrite: bool = False,
    on_progress: OnProgress | None = None,
) -> Manifest:
    """Write `corpus` to `folder` as shards, resuming an earlier run of the same work.

    The result does not depend on the executor. `on_progress(done, total)` is given bytes of input
    about ten times a second, and cancels the run by raising.
    """
    settings = settings or ShardSettings()
    dtype = settings.dtype_for(tokenizer.vocab_size)
    writer_for(settings.shard_format)  # a missing extra is reported before any work
    output = ShardFolder(Path(folder))
    if any(file.path and file.path.is_relative_to(output.path) for file in corpus.files):
        raise ShardError(f"{output.path} holds some of the inputs; write the shards elsewhere")
    with output.locked():
        corpus = corpus.spooled(output.progress)
        splits = corpus.splits(settings.shard_size)
        plan = Plan(
            vocabulary_id=tokenizer.id,
            vocab_size=tokenizer.vocab_size,
            eot_id=tokenizer.eot_id,
            dtype=dtype,
            shard_format=settings.shard_format,
            shard_size=settings.shard_size,
            corpus_fingerprint=corpus.fingerprint(),
        )
        if overwrite:
            output.clear()
        if manifest := output.begin(plan):
            return manifest
        try:
            job = Job(tokenizer, plan, output)
            receipts = _shard_all(job, splits, executor or ThreadExecutor(), on_progress)
            shards = tuple(shard for receipt in receipts for shard in receipt.shards)
            if not shards:
                raise ShardError("the inputs hold no documents")
        except Exception:
            output.abandon_if_unused()
            raise
        manifest = Manifest(plan, shards, sum(receipt.skipped_records for receipt in receipts))
        output.finish(manifest)
        return manifest


def _shard_all(
    job: Job, splits: list[Split], executor: Executor, on_progress: OnProgress | None
) -> list[Receipt]:
    meter = _Meter(splits, on_progress)
    if not executor.remote:
        # With fewer splits than cores, as with one compressed file, each split gets several.
        threads = -(-executor.workers // max(len(splits), 1))
        job = replace(job, threads=threads, on_read=meter.advance)
    receipts = []
    try:
        for receipt in executor.map(shard_split, job, enumerate(splits), meter.report):
            meter.complete(len(receipts))
            receipts.append(receipt)
    finally:
        meter.stop()
    meter.report(len(receipts))
    return receipts


class _Meter:
    """Progress, written by the threads and read by their caller, who can also stop them here."""

    def __init__(self, splits: list[Split], on_progress: OnProgress | None) -> None:
        self._sizes = [split.size for split in splits]
        self._read = [0] * len(splits)
        self._on_progress = on_progress
        self._stopped = False

    def advance(self, split: int, size: int) -> None:
        if self._stopped:
            raise CancelledError
        self._read[split] += size

    def complete(self, split: int) -> None:
        self._read[split] = self._sizes[split]

    def report(self, _splits_done: int) -> None:
        if self._on_progress:
            self._on_progress(sum(self._read), sum(self._sizes))

    def stop(self) -> None:
        self._stopped = True
