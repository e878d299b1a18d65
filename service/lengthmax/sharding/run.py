"""Tokenizing a whole corpus into a folder."""

import threading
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
    corpus = output.admit(corpus)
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
            skipped = sum(receipt.skipped_records for receipt in receipts)
            if not shards:
                broken = f", only {skipped:,} broken records" if skipped else ""
                raise ShardError(f"the inputs hold no documents{broken}")
        except Exception:
            output.abandon_if_unused()
            raise
        manifest = Manifest(plan, shards, skipped)
        output.finish(manifest)
        return manifest


def _shard_all(
    job: Job, splits: list[Split], executor: Executor, on_progress: OnProgress | None
) -> list[Receipt]:
    sizes, read = [split.size for split in splits], [0] * len(splits)

    def report(_splits_done: int = 0) -> None:
        if on_progress:
            on_progress(sum(read), sum(sizes))

    crew = _Crew(read)
    function = shard_split if executor.remote else crew.shard_split
    if not executor.remote:
        # With fewer splits than cores, as with one compressed file, each split gets several.
        # A second thread costs little, and keeps cores busy while the last splits finish.
        threads = max(-(-executor.workers // max(len(splits), 1)), min(executor.workers, 2))
        job = replace(job, threads=threads, on_read=crew.on_read)
    receipts = []
    try:
        for number, receipt in enumerate(executor.map(function, job, enumerate(splits), report)):
            read[number] = sizes[number]
            receipts.append(receipt)
    finally:
        crew.dismiss()
    report()
    return receipts


class _Crew:
    """The threads at work on splits. None may still be writing when the folder is unlocked."""

    def __init__(self, read: list[int]) -> None:
        self._read = read
        self._busy = 0
        self._dismissed = False
        self._change = threading.Condition()

    def shard_split(self, job: Job, numbered: tuple[int, Split]) -> Receipt:
        with self._change:
            self.on_read(numbered[0], 0)
            self._busy += 1
        try:
            return shard_split(job, numbered)
        finally:
            with self._change:
                self._busy -= 1
                self._change.notify()

    def on_read(self, split: int, size: int) -> None:
        if self._dismissed:
            raise CancelledError
        self._read[split] += size

    def dismiss(self) -> None:
        with self._change:
            self._dismissed = True
            self._change.wait_for(lambda: not self._busy)
