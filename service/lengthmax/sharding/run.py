"""Tokenizing a whole corpus into a folder."""

import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from lengthmax._common.files import StrPath
from lengthmax._common.inputs import AllowedSpecial, several
from lengthmax.cluster import Executor, ThreadExecutor
from lengthmax.corpus import Corpus
from lengthmax.errors import InputError
from lengthmax.sharding.crew import OnProgress, run_on_splits
from lengthmax.sharding.folder import Receipt, ShardFolder
from lengthmax.sharding.llmc import loader_notice
from lengthmax.sharding.manifest import Manifest, Plan, ShardError, ShardSettings, ShardWarning
from lengthmax.sharding.reading import choose_reading
from lengthmax.sharding.specials import plain_specials_warning
from lengthmax.sharding.split import SplitContext, shard_split, survey_split, writer_for
from lengthmax.tokenizer import Tokenizer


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
    dtype = settings.dtype_for(tokenizer.vocab_size)
    allowed = _special_tokens(tokenizer, allowed_special)
    end_id = _end_id(tokenizer, end_token)
    writer_for(settings.shard_format)  # a missing extra is reported before any work
    output = ShardFolder(Path(folder))
    corpus = output.admit(corpus)
    with output.locked():
        recorded = None if overwrite else output.recorded_plan()
        corpus, fingerprint = choose_reading(
            corpus.spooled(output.progress),
            recorded.corpus_fingerprint if recorded else None,
            specials=bool(allowed),
        )
        if passed_over := corpus.passed_over_notice():
            notice(passed_over)
        splits = corpus.splits(settings.shard_size)
        plan = Plan(
            vocabulary_id=tokenizer.id,
            vocab_size=tokenizer.vocab_size,
            eot_id=end_id,
            dtype=dtype,
            shard_format=settings.shard_format,
            shard_size=settings.shard_size,
            corpus_fingerprint=fingerprint,
            allowed_special=allowed,
        )
        if overwrite:
            output.clear()
        manifest = output.begin(plan)
        if recorded:
            state = "Keeping the finished" if manifest else "Resuming the earlier"
            notice(f"{state} run, with the files that it chose ({len(corpus.files):,}).")
        context = SplitContext(tokenizer, plan, output, ends_with_eot=end_token is None)
        run = partial(run_on_splits, context, splits, executor or ThreadExecutor(), on_progress)
        if manifest is None:
            try:
                manifest = _manifest_of(plan, run(shard_split))
            except Exception:
                output.abandon_if_unused()
                raise
            output.finish(manifest)
        else:
            if manifest.plain_specials is None:
                manifest = replace(manifest, plain_specials=_plain_specials(run(survey_split)))
            output.tidy()
    if plan.shard_format == "llmc":
        notice(loader_notice(manifest))
    if manifest.plain_specials:
        (on_warning or _issue_warning)(plain_specials_warning(manifest.plain_specials, folder))
    return manifest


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


def _manifest_of(plan: Plan, receipts: list[Receipt]) -> Manifest:
    shards = tuple(shard for receipt in receipts for shard in receipt.shards)
    skipped = sum(receipt.skipped_records for receipt in receipts)
    if not shards:
        broken = f", only {skipped:,} broken records" if skipped else ""
        raise ShardError(f"the inputs hold no documents{broken}")
    return Manifest(plan, shards, skipped, _plain_specials(receipts))


def _plain_specials(receipts: list[Receipt]) -> dict[str, int]:
    counts: Counter[str] = Counter()
    for receipt in receipts:
        counts.update(receipt.plain_specials)
    return dict(sorted(counts.items()))


def _issue_warning(text: str) -> None:
    warnings.warn(text, ShardWarning, stacklevel=3)
