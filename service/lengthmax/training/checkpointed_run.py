"""What surrounds the steps of the algorithm: checkpoints, progress and snapshots."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import TypeVar

from lengthmax.tokenizer import Tokenizer
from lengthmax.training.checkpoint import Checkpoint
from lengthmax.training.progress import Monitor
from lengthmax.training.schedule import Grow, Step
from lengthmax.training.target import TrainTarget
from lengthmax.training.vocabulary import WorkingVocabulary

AnyStep = TypeVar("AnyStep", bound=Step)


class Timer:
    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._since = time.monotonic()

    def due(self) -> bool:
        """True once in each period."""
        if time.monotonic() - self._since < self._seconds:
            return False
        self._since = time.monotonic()
        return True


class CheckpointedRun:
    """Takes the steps of a schedule, and keeps the vocabulary after the latest as a checkpoint.

    A resumed run goes through `learn` from the top again, and `take` skips the steps that are done.
    """

    def __init__(
        self,
        target: TrainTarget,
        start: Checkpoint,
        monitor: Monitor,
        *,
        save: Callable[[Checkpoint], None],
        checkpoint_seconds: float,
        on_snapshot: Callable[[Tokenizer], None] | None,
        snapshot_seconds: float,
    ) -> None:
        self.schedule = start.schedule
        self._target, self._state, self._monitor = target, start, monitor
        self._save, self._checkpoints = save, Timer(checkpoint_seconds)
        self._on_snapshot, self._snapshots = on_snapshot, Timer(snapshot_seconds)
        self._steps_seen, self._steps_resumed = 0, start.steps_done

    def take(
        self,
        take_step: Callable[[WorkingVocabulary, AnyStep, int], WorkingVocabulary],
        vocabulary: WorkingVocabulary,
        step: AnyStep,
    ) -> WorkingVocabulary:
        """`take_step(vocabulary, step, seed)`. The steps must come in the schedule's order."""
        number, self._steps_seen = self._steps_seen, self._steps_seen + 1
        if number >= self._steps_resumed:
            start, end = self.schedule.shares_done[number : number + 2]
            self._monitor.begin("grow" if isinstance(step, Grow) else "refine", start, end)
            vocabulary = take_step(vocabulary, step, number)
            self._state = replace(self._state, steps_done=number + 1, vocabulary=vocabulary)
            if self._checkpoints.due():
                self._save(self._state)
        learned = min(self._state.vocabulary.learned_count, self._target.wanted)
        self._monitor.vocab_size = self._target.base.vocab_size + learned
        return self._state.vocabulary

    def record_grown(self, vocabulary: WorkingVocabulary) -> tuple[bytes, ...]:
        """The tokens as growing left them, which every later checkpoint keeps.

        A run that resumes in mid-refinement gets them from there, and not from `vocabulary`.
        """
        if (grown := self._state.grown) is None:
            grown = tuple(vocabulary.tokens())
            self._state = replace(self._state, grown=grown)
        return grown

    def offer_snapshot(
        self,
        vocabulary: WorkingVocabulary,
        unless: Callable[[WorkingVocabulary], bool] = lambda _: False,
    ) -> None:
        """Hand out a vocabulary that is fit to serve, if one is due and the run has more to do."""
        on_snapshot = self._on_snapshot
        is_new = self._steps_resumed < self._steps_seen < len(self.schedule.steps)
        if on_snapshot and is_new and self._snapshots.due() and not unless(vocabulary):
            on_snapshot(self._target.tokenizer(vocabulary))

    @contextmanager
    def saved_on_failure(self) -> Iterator[None]:
        """An interruption or an error costs only the step under way."""
        try:
            yield
        except BaseException:
            with suppress(OSError):
                self._save(self._state)
            raise
