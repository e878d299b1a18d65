"""From one split of a corpus to its shards: the function that threads and Ray workers both run."""

from bisect import bisect_left
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from itertools import accumulate, dropwhile, groupby
from pathlib import Path

import numpy as np

from lengthmax._common.inputs import Input
from lengthmax._engine import SpecialTokenFinder
from lengthmax.corpus import DocumentBatch, Split
from lengthmax.sharding.manifest import Plan, Shard
from lengthmax.sharding.shard_folder import ShardFolder, SplitRecord
from lengthmax.sharding.writers import Tokens, is_intact, writer_for
from lengthmax.tokenizer import Tokenizer
from lengthmax.tokenizer.batch import Batch
from lengthmax.tokenizer.streaming import PendingText


@dataclass(frozen=True)
class SplitContext:
    """What the work on every split shares."""

    tokenizer: Tokenizer
    plan: Plan
    folder: ShardFolder
    ends_with_eot: bool = True
    """Whether the plan's `eot_id` is the tokenizer's own."""
    share_of_cores: Callable[[], int] | None = None
    """The threads that a split may use just now."""
    on_read: Callable[[int, int], None] | None = None
    """Told a split's number and the bytes just read of it. It cancels by raising."""

    @property
    def dtype(self) -> np.dtype[np.integer]:
        return np.dtype(self.plan.dtype).newbyteorder("<")

    @property
    def threads(self) -> int:
        return self.share_of_cores() if self.share_of_cores else 1

    def encode_documents(self, texts: Sequence[bytes], threads: int = 1) -> Batch:
        """Each text with the id that ends a document. The engine adds its own the fastest."""
        inputs: Sequence[Input] = (
            texts if self.ends_with_eot else [[text, [self.plan.eot_id]] for text in texts]
        )
        return self.tokenizer.encode_batch_to_numpy(
            inputs, threads, allowed_special=self.plan.allowed_special, add_eot=self.ends_with_eot
        )


@dataclass(frozen=True)
class _Run:
    """Texts bound for one shard: whole documents, or one piece of a long document."""

    shard: int
    texts: list[bytes]
    size: int
    is_piece: bool
    unfinished: bool


class _SpecialCounter:
    """Counts the special tokens that consecutive batches spell, except those that are allowed."""

    def __init__(self, special_tokens: Collection[str], allowed: Collection[str]) -> None:
        # Allowed tokens are found too, so that a token inside one of them does not count.
        self._tokens = list(special_tokens)
        self._finder = SpecialTokenFinder(self._tokens)
        self._reach = max((len(token.encode()) for token in self._tokens), default=1) - 1
        self._plain = set(self._tokens) - set(allowed)
        self._found: Counter[int] = Counter()
        self._undecided = b""

    @property
    def counts(self) -> dict[str, int]:
        found = {self._tokens[index]: count for index, count in self._found.items()}
        return {token: count for token, count in found.items() if token in self._plain}

    def read(self, batch: DocumentBatch) -> None:
        if not (self._plain and batch.texts):
            return
        texts = [self._undecided + batch.texts[0], *batch.texts[1:]]
        # A token that starts near the end of a piece may end in the document's next piece.
        found, stop = self._finder.find(texts, self._reach if batch.unfinished else 0)
        self._found.update(found)
        self._undecided = texts[-1][stop:]


def shard_split(context: SplitContext, numbered: tuple[int, Split]) -> SplitRecord:
    """Write the split's shards, except those that an earlier attempt finished."""
    number, split = numbered
    record = _still_valid(context.folder.load_split(number), context.folder.path)
    if record.complete:
        return record

    finished = len(record.shards)
    batches = _counted(context, number, split, record)
    runs = dropwhile(lambda run: run.shard < finished, _runs(batches, context.plan.shard_size))
    for shard, group in groupby(_encoded(context, runs), key=lambda pair: pair[0].shard):
        if shard > finished:
            context.folder.save_split(number, record)
        record.shards.append(_write(context.plan, context.folder.stem(number, shard), group))
    record.complete = True
    context.folder.save_split(number, record)
    return record


def _write(plan: Plan, stem: Path, parts: Iterable[tuple[_Run, Tokens]]) -> Shard:
    totals: Counter[str] = Counter()

    def stream() -> Iterator[Tokens]:
        for run, tokens in parts:
            totals.update(documents=len(tokens.ends), tokens=len(tokens.ids), text_bytes=run.size)
            yield tokens

    data, index = writer_for(plan.shard_format)(stem, stream())
    return Shard(data, index, **totals)


def _counted(
    context: SplitContext, number: int, split: Split, record: SplitRecord
) -> Iterator[DocumentBatch]:
    """All of the split's batches. What they skip and spell is noted in `record`."""
    specials = _SpecialCounter(context.tokenizer.special_tokens, context.plan.allowed_special)
    for batch in split.batches():
        record.skipped_records += batch.skipped
        specials.read(batch)
        if context.on_read:
            context.on_read(number, batch.consumed)
        yield batch
    record.plain_specials = specials.counts


def _still_valid(record: SplitRecord, folder: Path) -> SplitRecord:
    for count, shard in enumerate(record.shards):
        if not all(is_intact(folder, file) for file in shard.files):
            return SplitRecord(record.shards[:count])
    return record if record.complete else SplitRecord(record.shards)


def _runs(batches: Iterable[DocumentBatch], shard_size: int) -> Iterator[_Run]:
    """Deal documents out to shards by the size of their text, which is known without encoding."""
    shard, filled, within_document = 0, 0, False
    for batch in batches:
        texts, start = batch.texts, 0
        offsets = [0, *accumulate(map(len, texts))]
        whole = len(texts) - batch.unfinished
        while start < len(texts):
            if filled >= shard_size and not within_document:
                shard, filled = shard + 1, 0
            is_piece = within_document or start == whole
            full_at = bisect_left(offsets, offsets[start] + shard_size - filled)
            stop = start + 1 if is_piece else min(full_at, whole)
            within_document = stop > whole
            size = offsets[stop] - offsets[start]
            yield _Run(shard, texts[start:stop], size, is_piece, within_document)
            start, filled = stop, filled + size


def _rejoined(runs: Iterable[_Run]) -> Iterator[_Run]:
    """Whole documents only, for a tokenizer that cannot say which ids more text would change."""
    pieces: list[bytes] = []
    for run in runs:
        if not run.is_piece:
            yield run
            continue
        pieces += run.texts
        if not run.unfinished:
            document, pieces = b"".join(pieces), []
            yield _Run(run.shard, [document], len(document), is_piece=False, unfinished=False)


def _encoded(context: SplitContext, runs: Iterable[_Run]) -> Iterator[tuple[_Run, Tokens]]:
    """Whole documents are independent. Pieces go in turn, as a token may straddle two of them."""
    if context.tokenizer.kind == "huggingface":
        runs = _rejoined(runs)
    pending = PendingText(context.tokenizer, context.plan.allowed_special)
    for run, tokens in _with_whole_documents_encoded(context, runs):
        yield run, tokens or _encode_piece(context, run, pending)


def _with_whole_documents_encoded(
    context: SplitContext, runs: Iterable[_Run]
) -> Iterator[tuple[_Run, Tokens | None]]:
    """Text is encoded fastest by the thread that read it, so others help only while cores idle."""
    ahead: deque[Future[tuple[_Run, Tokens | None]]] = deque()
    with ThreadPoolExecutor(thread_name_prefix="lengthmax-shard") as helpers:
        for run in runs:
            threads = context.threads
            while len(ahead) > 2 * (threads - 1):
                yield ahead.popleft().result()
            if threads == 1:
                yield _encode_whole(context, run)
            else:
                ahead.append(helpers.submit(_encode_whole, context, run))
        while ahead:
            yield ahead.popleft().result()


def _encode_piece(context: SplitContext, run: _Run, pending: PendingText) -> Tokens:
    """The ids that the next piece cannot change."""
    if run.unfinished:
        ids, ends = pending.extend(run.texts[0], context.threads), []
    else:
        ids = context.encode_documents([pending.take() + run.texts[0]], context.threads).ids
        ends = [len(ids)]
    return Tokens(ids.astype(context.dtype), np.array(ends, np.int64))


def _encode_whole(context: SplitContext, run: _Run) -> tuple[_Run, Tokens | None]:
    if run.is_piece:
        return run, None
    batch = context.encode_documents(run.texts)
    return run, Tokens(batch.ids.astype(context.dtype, copy=False), batch.bounds[1:])
