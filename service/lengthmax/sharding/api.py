"""Tokenizing a whole corpus into a folder."""

import math
import shlex
import threading
import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from lengthmax._common.files import StrPath
from lengthmax._common.inputs import AllowedSpecial, several
from lengthmax.cluster import Executor, ThreadExecutor
from lengthmax.corpus import Corpus, Split
from lengthmax.errors import InputError, printable
from lengthmax.sharding.manifest import Manifest, Plan, ShardError, ShardSettings, ShardWarning
from lengthmax.sharding.shard_folder import ShardFolder, SplitRecord, read_options_of
from lengthmax.sharding.split import SplitContext, shard_split
from lengthmax.sharding.writers import llmc_notice, writer_for
from lengthmax.tokenizer import Tokenizer

OnProgress = Callable[[int, int], None]

_SPECIALS_SHOWN = 5


def tokenize_corpus(
    corpus: Corpus,
    tokenizer: Tokenizer,
    folder: StrPath,
    *,
    settings: ShardSettings | None = None,
    allowed_special: AllowedSpecial = (),
    end_token: str | None = None,
    executor: Executor | None = None,
    overwrite: bool = False,
    on_progress: OnProgress | None = None,
    on_notice: Callable[[str], None] | None = None,
    on_warning: Callable[[str], None] | None = None,
) -> Manifest:
    """Write `corpus` to `folder` as shards, resuming an earlier run of the same work.

    Args:
        allowed_special: Special tokens to recognise in the text, or "all". Any other spelling of
            one is plain text, and is warned of.
        end_token: The special token after each document. By default, that of `tokenizer.eot_id`.
        executor: By default, a thread for each core. The result does not depend on it.
        overwrite: Replace the shards that are in `folder`.
        on_progress: Receives the bytes of input done and in all, about ten times a second. It
            cancels the run by raising.
        on_notice: Receives which files were passed over, and whether the run resumed.
        on_warning: By default, warnings are issued as `ShardWarning`.

    All callbacks run in the calling thread.

    Raises:
        ShardError: There are no documents, the settings do not suit the vocabulary, or `folder`
            holds inputs, or, without `overwrite`, shards that are damaged or of other work.
        CorpusError: An input cannot be read.

    >>> corpus = Corpus.from_texts(["Hello, world!", "Hello"])
    >>> manifest = tokenize_corpus(corpus, Tokenizer.default(), "shards")
    >>> manifest.documents, manifest.tokens
    (2, 7)
    """
    settings, notice = settings or ShardSettings(), on_notice or (lambda _: None)
    plan = plan_for(tokenizer, settings, allowed_special, end_token)
    writer_for(settings.shard_format)  # a missing extra is reported before any work
    output = ShardFolder(Path(folder))
    corpus = output.admit(corpus)
    with ExitStack() as stack:
        stack.enter_context(output.locked())
        if recorded := None if overwrite else output.recorded_plan():
            output.require_settings(recorded, plan)
        corpus = stack.enter_context(output.spooled(corpus))
        if recorded:
            plan, corpus = recorded, output.require_text(recorded, corpus)
        else:
            options = read_options_of(corpus)
            plan = replace(plan, corpus_fingerprint=corpus.fingerprint(), read_options=options)
        if passed_over := corpus.passed_over_notice():
            notice(passed_over)
        # Before anything is cleared, since the inputs may be refused.
        splits = [] if recorded and output.is_finished else corpus.splits(settings.shard_size)
        if overwrite:
            output.clear()
        manifest = output.begin(plan)
        if recorded:
            state = "Keeping the finished" if manifest else "Resuming the earlier"
            notice(f"{state} run, with the files that it chose ({len(corpus.files):,}).")
        if manifest is None:
            context = SplitContext(tokenizer, plan, output, ends_with_eot=end_token is None)
            try:
                records = _shard_splits(context, splits, executor or ThreadExecutor(), on_progress)
                manifest = _manifest_of(plan, records)
            except Exception:
                output.abandon_if_unused()
                raise
            output.finish(manifest)
        output.tidy()
    if plan.shard_format == "llmc":
        notice(llmc_notice(manifest))
    if manifest.plain_specials:
        (on_warning or _issue_warning)(_plain_specials_warning(manifest.plain_specials, folder))
    return manifest


def plan_for(
    tokenizer: Tokenizer,
    settings: ShardSettings,
    allowed_special: AllowedSpecial = (),
    end_token: str | None = None,
) -> Plan:
    """All of a plan but its text, which a pipe gives only once it is read."""
    return Plan(
        vocabulary_id=tokenizer.id,
        vocab_size=tokenizer.vocab_size,
        dtype=settings.dtype_for(tokenizer.vocab_size),
        allowed_special=_special_tokens(tokenizer, allowed_special),
        eot_id=_end_id(tokenizer, end_token),
        shard_format=settings.shard_format,
        shard_size=settings.shard_size,
        corpus_fingerprint="",
    )


def _shard_splits(
    context: SplitContext,
    splits: list[Split],
    executor: Executor,
    on_progress: OnProgress | None,
) -> list[SplitRecord]:
    sizes, read = [split.size for split in splits], [0] * len(splits)

    def report(_splits_done: int = 0) -> None:
        if on_progress:
            on_progress(sum(read), sum(sizes))

    pool = _WorkerPool(read, executor.workers)
    function = shard_split if executor.remote else pool.run
    if not executor.remote:
        context = replace(context, share_of_cores=pool.share_of_cores, on_read=pool.on_read)
    records = []
    try:
        results = executor.map(function, context, enumerate(splits), report)
        for number, record in enumerate(results):
            read[number] = sizes[number]
            records.append(record)
    finally:
        pool.shutdown()
    report()
    return records


class _WorkerPool:
    """The threads at work on splits. None may still be writing when the folder is unlocked."""

    def __init__(self, read: list[int], cores: int) -> None:
        self._read = read
        self._cores = cores
        self._busy = 0
        self._is_shut_down = False
        self._change = threading.Condition()

    def run(self, context: SplitContext, numbered: tuple[int, Split]) -> SplitRecord:
        with self._change:
            self.on_read(numbered[0], 0)
            self._busy += 1
        try:
            return shard_split(context, numbered)
        finally:
            with self._change:
                self._busy -= 1
                self._change.notify()

    def share_of_cores(self) -> int:
        """Several, while few splits are at work: near the end, or with one compressed file."""
        return math.ceil(self._cores / max(self._busy, 1))

    def on_read(self, split: int, size: int) -> None:
        if self._is_shut_down:
            raise CancelledError
        self._read[split] += size

    def shutdown(self) -> None:
        with self._change:
            self._is_shut_down = True
            self._change.wait_for(lambda: not self._busy)


def _special_tokens(tokenizer: Tokenizer, allowed: AllowedSpecial) -> tuple[str, ...]:
    """In the order of their ids, so that every way to name them gives one plan."""
    every = tokenizer.special_tokens
    names = list(every if allowed == "all" else several("allowed_special", allowed))
    tokenizer.encode(b"", allowed_special=names)  # refuses what the vocabulary lacks
    return tuple(name for name in every if name in names)


def _end_id(tokenizer: Tokenizer, end_token: str | None) -> int:
    if end_token is None:
        try:
            return tokenizer.eot_id
        except InputError as error:
            raise ShardError(f"{error}: say what ends a document, with --end-token") from None
    if end_token not in tokenizer.special_tokens:
        raise ShardError(f"--end-token {end_token!r} is not a special token of this vocabulary")
    return tokenizer.special_tokens[end_token]


def _manifest_of(plan: Plan, records: list[SplitRecord]) -> Manifest:
    shards = tuple(shard for record in records for shard in record.shards)
    skipped = sum(record.skipped_records for record in records)
    if not shards:
        broken = f", only {skipped:,} broken records" if skipped else ""
        raise ShardError(f"the inputs hold no documents{broken}")
    return Manifest(plan, shards, skipped, _plain_specials(records))


def _plain_specials(records: list[SplitRecord]) -> dict[str, int] | None:
    counts: Counter[str] = Counter()
    for record in records:
        if record.plain_specials is None:
            return None
        counts.update(record.plain_specials)
    return dict(sorted(counts.items()))


def _plain_specials_warning(counts: Mapping[str, int], folder: StrPath) -> str:
    """It names `--vocab`: after `train`, a command without it would use the bundled one."""
    commonest = sorted(counts, key=lambda token: (-counts[token], token))
    shown = [f"{token!r} ({counts[token]:,})" for token in commonest[:_SPECIALS_SHOWN]]
    if others := commonest[_SPECIALS_SHOWN:]:
        shown.append(f"and {len(others):,} more")
    return printable(
        f"the text spells special tokens, which were encoded as plain text: {', '.join(shown)}."
        " To give them their ids, run tokenize-corpus on the same inputs, with the same vocabulary"
        f" (--vocab) and --output {shlex.quote(str(folder))} --allow-special all --overwrite"
    )


def _issue_warning(text: str) -> None:
    warnings.warn(text, ShardWarning, stacklevel=3)
