"""`lengthmax.train`: read the corpus, run the algorithm, deliver the result."""

import warnings
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from lengthmax._common.files import StrPath
from lengthmax._common.inputs import thread_count
from lengthmax.cluster import open_executor
from lengthmax.corpus import Corpus, ReadOptions
from lengthmax.errors import InputError
from lengthmax.sharding import tokenize_corpus
from lengthmax.sharding.shard_folder import ShardFolder
from lengthmax.tokenizer import Tokenizer
from lengthmax.training.algorithm import learn
from lengthmax.training.checkpoint import CheckpointFile
from lengthmax.training.checkpointed_run import CheckpointedRun
from lengthmax.training.destinations import apart_from_output, check_shards, refusal_of
from lengthmax.training.packed_corpus import PackedCorpus
from lengthmax.training.passes import Passes
from lengthmax.training.progress import Monitor, Progress, TrainingWarning
from lengthmax.training.schedule import Budget, Schedule
from lengthmax.training.settings import TrainSettings
from lengthmax.training.target import TrainTarget
from lengthmax.training.trainer import Trainer
from lengthmax.training.workspace import left_by_a_run, open_workspace


def train(
    files: Corpus | StrPath | Iterable[StrPath] | None = None,
    *,
    texts: Iterable[str | bytes] | None = None,
    read_options: ReadOptions | None = None,
    settings: TrainSettings | None = None,
    extend: Tokenizer | StrPath | None = None,
    output: StrPath | None = None,
    emit_shards: StrPath | None = None,
    overwrite: bool = False,
    threads: int | None = None,
    ray: str | None = None,
    checkpoint_dir: StrPath | None = None,
    checkpoint_seconds: float = 300,
    on_snapshot: Callable[[Tokenizer], None] | None = None,
    snapshot_seconds: float = 60,
    on_progress: Callable[[Progress], None] | None = None,
    on_notice: Callable[[str], None] | None = None,
    on_warning: Callable[[str], None] | None = None,
    cancelled: Callable[[], bool] | None = None,
    **controls: Any,
) -> Tokenizer:
    """Learn a vocabulary from `files` (paths, folders, globs or a `Corpus`) or from `texts`.

    If there is too little text for `vocab_size`, the vocabulary is smaller, with a warning. All
    callbacks run in the calling thread.

    Args:
        texts: One document for each item. It is read once, so a generator will do.
        read_options: How to read `files`. A `Corpus` keeps its own.
        settings: What to learn. Its fields can be given as keywords instead, or to override it,
            as in `train("corpus/", vocab_size=32_000)`. Only `vocab_size` is required.
        extend: A vocabulary to add to, or a model's folder to add phrases to. All its tokens keep
            their ids, and count towards `vocab_size`.
        output: A file for the result, written before the checkpoint is deleted.
        emit_shards: A folder for the corpus as token shards, written as the last step. Shards of
            the same work that are there already are kept.
        overwrite: Replace the shards that are in `emit_shards`.
        threads: By default, one for each core. `TrainSettings.memory` may allow fewer.
        ray: The address of a Ray cluster to run the passes on, or `local` to start one.
        checkpoint_dir: A run that finds its checkpoint here resumes, and gives the result that it
            would have given. A scratch copy of the text is also kept here while the run lasts.
        checkpoint_seconds: The least time between routine checkpoints.
        on_snapshot: Receives the vocabulary so far, at most every `snapshot_seconds`.
        on_progress: Receives a `Progress`, up to about ten times a second.
        on_notice: Receives what was passed over and what was sampled, and whether the run resumed.
        on_warning: By default, warnings are issued as `TrainingWarning`.
        cancelled: Asked several times a second whether to stop.

    Raises:
        InputError: A setting is not acceptable, there is no text, both or neither of `files`
            and `texts` are given, or the checkpoint was made with other text or settings.
        ShardError: `emit_shards` holds shards of other work. If that shows only after training,
            the error's `tokenizer` is the result, and its message says where that was saved.
        CorpusError: An input cannot be read.
        ClusterError: The work cannot be done on Ray.
        TrainingCancelledError: `cancelled` returned true.

    >>> tok = train(texts=["the cat sat on the mat"] * 20, vocab_size=260)
    >>> tok.vocab_size, len(tok.learned_tokens())
    (260, 2)
    """
    settings = replace(settings, **controls) if settings else TrainSettings(**controls)
    if extend is not None and not isinstance(extend, Tokenizer):
        extend = Tokenizer.load(extend)
    target = TrainTarget.of(settings, extend)
    threads = min(thread_count(threads), Budget(target.settings).max_threads)
    corpus = _corpus(files, texts, read_options)
    # What an earlier run left is not input, even if it lies in an input folder.
    if checkpoint_dir is not None:
        corpus = corpus.without(partial(left_by_a_run, Path(checkpoint_dir).resolve()))
    if output is not None:
        corpus = apart_from_output(corpus, Path(output).resolve())
    shards = None if emit_shards is None else ShardFolder(Path(emit_shards))
    if shards:
        corpus = shards.admit(corpus)
    monitor = Monitor(on_progress, cancelled, target.base.vocab_size)
    notice, warn = on_notice or (lambda _: None), on_warning or _issue_warning
    if extend is not None and extend.rule == "words" and settings.split_joins is None:
        warn(
            "a vocabulary does not record its joins, so the new tokens may hold some: "
            "give --preset model again, or --no-split-joins if that is meant"
        )

    with ExitStack() as stack:
        workspace = stack.enter_context(open_workspace(checkpoint_dir))
        checkpoint = CheckpointFile(workspace.checkpoint, settings, target, warn)
        executor = stack.enter_context(open_executor(ray, threads))

        def read(corpus: Corpus) -> PackedCorpus:
            packer = target.packer()
            return PackedCorpus.read(corpus, workspace.scratch, executor, monitor.report, packer)

        if passed_over := corpus.passed_over_notice():
            notice(passed_over)
        if shards:
            corpus = corpus.spooled(workspace.scratch)
            if not overwrite:
                check_shards(shards, corpus, target)
        packed = read(corpus)
        _check_corpus(packed, settings, warn)
        start = checkpoint.start(corpus, packed, read)
        notice(_describe(packed, start.schedule))
        if start.steps_done:
            steps = len(start.schedule.steps)
            notice(f"Resuming from the checkpoint after step {start.steps_done} of {steps}.")
        run = CheckpointedRun(
            target,
            start,
            monitor,
            save=checkpoint.save,
            checkpoint_seconds=checkpoint_seconds,
            on_snapshot=on_snapshot,
            snapshot_seconds=snapshot_seconds,
        )
        with run.saved_on_failure():
            passes = Passes(packed, executor, monitor.report)
            vocabulary = learn(Trainer(target, passes, threads, monitor), run)
            result = target.tokenizer(vocabulary)
            refusal = None
            if shards and not overwrite:
                refusal = refusal_of(result, shards, output, workspace.spare_output(result.id))
            if output is not None and not refusal:
                result.save(output)
            if emit_shards is not None and not refusal:
                monitor.begin("shards", 1, 1)
                tokenize_corpus(
                    corpus,
                    result,
                    emit_shards,
                    executor=executor,
                    overwrite=overwrite,
                    on_warning=warn,
                    on_progress=lambda _done, _total: monitor.report(1),
                )
    if refusal:  # Only here, since a checkpoint that stayed would bar the shards' own command.
        raise refusal
    if result.vocab_size < settings.vocab_size:
        learned_size = target.base.vocab_size + vocabulary.learned_count
        warn(_why_smaller(result.vocab_size, learned_size, settings))
    monitor.vocab_size = result.vocab_size
    monitor.finish()
    return result


def _corpus(
    files: Corpus | StrPath | Iterable[StrPath] | None,
    texts: Iterable[str | bytes] | None,
    options: ReadOptions | None,
) -> Corpus:
    if texts is not None and files is None:
        return Corpus.from_texts(texts)
    if files is not None and texts is None:
        return files if isinstance(files, Corpus) else Corpus(files, options)
    raise InputError("give either files or texts to train on")


def _check_corpus(
    corpus: PackedCorpus, settings: TrainSettings, warn: Callable[[str], None]
) -> None:
    if corpus.skipped:
        warn(f"{corpus.skipped:,} broken records were left out")
    if not corpus.text_bytes:
        raise InputError("there is no text to train on")
    if corpus.documents < settings.min_documents:
        raise InputError(
            f"min_documents is {settings.min_documents:,}, but the corpus has only"
            f" {corpus.documents:,}; --documents and --separator say what a document is"
        )


def _why_smaller(size: int, learned_size: int, settings: TrainSettings) -> str:
    smaller = f"the vocabulary is smaller, with {size:,}"
    if size < learned_size:
        return (
            f"{learned_size:,} tokens this long do not fit the encoder's automaton: {smaller};"
            " a lower --max-token-bytes makes room for more"
        )
    return f"there is too little text for {settings.vocab_size:,} tokens: {smaller}"


def _describe(corpus: PackedCorpus, schedule: Schedule) -> str:
    read = f"Read {corpus.text_bytes / 1e6:,.1f} MB in {corpus.documents:,} documents"
    sampled = schedule.phases[-1].sample_bytes
    if sampled >= corpus.size:
        return f"{read}; training uses all of it."
    refining = "; refining reads all of it" if schedule.rounds else ""
    share = sampled / corpus.size
    return (
        f"{read}. Growing uses a uniform sample of {share * corpus.text_bytes / 1e6:,.1f} MB"
        f" ({share:.1%}) from all inputs{refining}."
    )


def _issue_warning(text: str) -> None:
    warnings.warn(text, TrainingWarning, stacklevel=3)
