"""One training run: read the corpus, take the planned steps, keep checkpoints."""

import time
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from itertools import accumulate
from pathlib import Path
from typing import Any

from lengthmax.cluster import open_executor
from lengthmax.corpus import Corpus, ReadOptions
from lengthmax.errors import InputError
from lengthmax.files import StrPath
from lengthmax.inputs import thread_count
from lengthmax.tokenizer import Tokenizer
from lengthmax.training.checkpoint import Checkpoint, digest, open_workspace
from lengthmax.training.draft import Draft
from lengthmax.training.plan import Budget, Exchange, Grow, Step, cost, plan
from lengthmax.training.progress import Monitor, Progress, TrainingWarning
from lengthmax.training.settings import TrainSettings
from lengthmax.training.shards import PackedCorpus
from lengthmax.training.steps import Stepper
from lengthmax.training.target import Target


def train(
    files: Corpus | StrPath | Iterable[StrPath] | None = None,
    *,
    texts: Iterable[str | bytes] | None = None,
    read_options: ReadOptions | None = None,
    settings: TrainSettings | None = None,
    extend: Tokenizer | StrPath | None = None,
    output: StrPath | None = None,
    emit_shards: StrPath | None = None,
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
    """Learn a vocabulary from `files` (paths, folders or globs) or from `texts`.

    Args:
        settings: What to learn. Its fields can be given as keywords instead, as in
            `train("corpus/", vocab_size=32_000)`.
        extend: A vocabulary to add to. All its tokens keep their ids.
        output: A file for the result, written before the checkpoint is deleted.
        emit_shards: A folder for the corpus as token shards, written as the last step.
        threads: By default, one for each core.
        ray: The address of a Ray cluster to run the passes on, or `local` to start one.
        checkpoint_dir: A run that finds its checkpoint here resumes, and gives the result that it
            would have given. A scratch copy of the text is also kept here while the run lasts.
        on_snapshot: Receives the vocabulary so far, at most every `snapshot_seconds`.
        on_notice: Receives what was sampled, and whether the run resumed.
        on_warning: By default, warnings are issued as `TrainingWarning`.
        cancelled: Asked several times a second; if true, `TrainingCancelledError` is raised.

    All callbacks run in the calling thread.
    """
    settings = replace(settings, **controls) if settings else TrainSettings(**controls)
    if extend is not None and not isinstance(extend, Tokenizer):
        extend = Tokenizer.load(extend)
    target = Target.of(settings, extend)
    threads = min(thread_count(threads), Budget(settings).max_threads)
    corpus = _corpus(files, texts, read_options)
    monitor = Monitor(on_progress, cancelled, target.base.vocab_size)
    notice, warn = on_notice or (lambda _: None), on_warning or _issue_warning

    with open_workspace(checkpoint_dir) as workspace, open_executor(ray, threads) as executor:
        if emit_shards is not None and not corpus.rereadable:
            corpus = corpus.spooled(workspace.scratch)
        packed = PackedCorpus.read(corpus, workspace.scratch, executor, monitor.report)
        _check_corpus(packed, settings, warn)
        steps = plan(settings, target.wanted, packed.size)
        notice(_describe(packed, steps))
        run = Run(steps, target, packed, monitor, workspace.checkpoint)
        run.start(settings, notice, warn)
        try:
            stepper = Stepper(settings, target, packed, executor, threads, monitor)
            result = run.finish(
                stepper, Timer(checkpoint_seconds), Timer(snapshot_seconds), on_snapshot
            )
            if output is not None:
                result.save(output)
            if emit_shards is not None:
                from lengthmax.sharding import tokenize_corpus

                tokenize_corpus(corpus, result, emit_shards, executor=executor, overwrite=True)
        except BaseException:
            with suppress(OSError):
                run.save()
            raise
    if result.vocab_size < settings.vocab_size:
        warn(
            f"there is too little text for {settings.vocab_size:,} tokens:"
            f" the vocabulary is smaller, with {result.vocab_size:,}"
        )
    monitor.finish()
    return result


@dataclass
class Timer:
    seconds: float

    def __post_init__(self) -> None:
        self._since = time.monotonic()

    def due(self) -> bool:
        """True once in each period."""
        if time.monotonic() - self._since < self.seconds:
            return False
        self._since = time.monotonic()
        return True


class Run:
    """How far the steps have come."""

    _state: Checkpoint

    def __init__(
        self,
        steps: list[Step],
        target: Target,
        corpus: PackedCorpus,
        monitor: Monitor,
        checkpoint_path: Path | None,
    ) -> None:
        self._steps = steps
        self._target = target
        self._corpus = corpus
        self._monitor = monitor
        self._path = checkpoint_path

    def start(
        self, settings: TrainSettings, notice: Callable[[str], None], warn: Callable[[str], None]
    ) -> None:
        """From the checkpoint if it is this run's, or else from the beginning."""
        base = self._target.base
        recipe = digest([asdict(settings), base.id, repr(self._steps)])
        self._state = Checkpoint(
            self._corpus.fingerprint, recipe, 0, Draft.of(base.learned_tokens())
        )
        saved = Checkpoint.load(self._path, warn) if self._path else None
        if saved is None:
            return
        if saved.corpus != self._state.corpus:
            warn("the corpus has changed since the checkpoint was made; training starts over")
        elif saved.recipe != recipe:
            warn("the checkpoint was made with other settings; training starts over")
        else:
            self._state = saved
            notice(
                f"Resuming from the checkpoint at step {saved.steps_done} of {len(self._steps)}."
            )

    def finish(
        self,
        stepper: Stepper,
        checkpoints: Timer,
        snapshots: Timer,
        on_snapshot: Callable[[Tokenizer], None] | None,
    ) -> Tokenizer:
        work = [0.0, *accumulate(cost(step, self._corpus.size) for step in self._steps)]
        for number in range(self._state.steps_done, len(self._steps)):
            step = self._steps[number]
            self._show_size()
            stage = "grow" if isinstance(step, Grow) else "refine"
            self._monitor.begin(stage, work[number] / work[-1], work[number + 1] / work[-1])
            draft = stepper.take(step, number, self._state.draft)
            self._state = replace(self._state, steps_done=number + 1, draft=draft)
            if checkpoints.due():
                self.save()
            # Within a round the vocabulary is larger than it may be.
            whole = isinstance(step, Grow) or (isinstance(step, Exchange) and bool(step.carry))
            if on_snapshot and whole and number + 1 < len(self._steps) and snapshots.due():
                on_snapshot(self._target.tokenizer(draft))
        self._show_size()
        return self._target.tokenizer(self._state.draft)

    def save(self) -> None:
        if self._path and self._state.steps_done:
            self._state.save(self._path)

    def _show_size(self) -> None:
        learned = min(self._state.draft.size, self._target.wanted)
        self._monitor.vocab_size = self._target.base.vocab_size + learned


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


def _describe(corpus: PackedCorpus, steps: list[Step]) -> str:
    read = f"Read {corpus.text_bytes / 1e6:,.1f} MB in {corpus.documents:,} documents"
    sampled = max(step.sample_bytes for step in steps if isinstance(step, Grow))
    if sampled >= corpus.size:
        return f"{read}; training uses all of it."
    refining = "; refining reads all of it" if isinstance(steps[-1], Exchange) else ""
    return (
        f"{read}. Growing uses a uniform sample of {sampled / 1e6:,.1f} MB"
        f" ({sampled / corpus.size:.1%}) from all inputs{refining}."
    )


def _issue_warning(text: str) -> None:
    warnings.warn(text, TrainingWarning, stacklevel=3)
