"""The loop over a plan's steps, and its checkpoints."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from itertools import accumulate
from pathlib import Path

from lengthmax.training.checkpoint import Checkpoint, digest
from lengthmax.training.draft import Draft
from lengthmax.training.plan import Exchange, Grow, Step, cost
from lengthmax.training.progress import Monitor, Stage
from lengthmax.training.settings import TrainSettings
from lengthmax.training.steps import Stepper
from lengthmax.training.target import Target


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


class Run:
    def __init__(
        self,
        settings: TrainSettings,
        target: Target,
        steps: list[Step],
        corpus_fingerprint: str,
        checkpoint_path: Path | None,
    ) -> None:
        self._target = target
        self._steps = steps
        self._path = checkpoint_path
        recipe = digest([asdict(settings), target.base.id, repr(steps)])
        start = Draft.of(target.base.learned_tokens())
        self._state = Checkpoint(corpus_fingerprint, recipe, 0, start)

    @property
    def draft(self) -> Draft:
        return self._state.draft

    def resume(self, notice: Callable[[str], None], warn: Callable[[str], None]) -> None:
        """Go on from the checkpoint, if there is one and it is this run's."""
        saved = Checkpoint.load(self._path, warn) if self._path else None
        if saved is None:
            return
        if saved.corpus != self._state.corpus:
            warn("the corpus has changed since the checkpoint was made; training starts over")
        elif saved.recipe != self._state.recipe:
            warn("the checkpoint was made with other settings; training starts over")
        else:
            self._state = saved
            notice(
                f"Resuming from the checkpoint after step {saved.steps_done} of {len(self._steps)}."
            )

    def advance(self, stepper: Stepper, monitor: Monitor, checkpoints: Timer) -> Iterator[Draft]:
        """Take the remaining steps, yielding the drafts on the way that would make a vocabulary."""
        work = [0, *accumulate(map(cost, self._steps))]
        monitor.vocab_size = self._vocab_size()
        while (number := self._state.steps_done) < len(self._steps):
            step = self._steps[number]
            stage: Stage = "grow" if isinstance(step, Grow) else "refine"
            monitor.begin(stage, work[number] / work[-1], work[number + 1] / work[-1])
            draft = stepper.take(step, number, self.draft)
            self._state = replace(self._state, steps_done=number + 1, draft=draft)
            monitor.vocab_size = self._vocab_size()
            if checkpoints.due():
                self._save()
            # Within a round the vocabulary is larger than it may be.
            whole = isinstance(step, Grow) or (isinstance(step, Exchange) and step.carry)
            if whole and number + 1 < len(self._steps):
                yield draft

    @contextmanager
    def saved_on_failure(self) -> Iterator[None]:
        """An interruption or an error costs only the step under way."""
        try:
            yield
        except BaseException:
            with suppress(OSError):
                self._save()
            raise

    def _save(self) -> None:
        if self._path and self._state.steps_done:
            self._state.save(self._path)

    def _vocab_size(self) -> int:
        return self._target.base.vocab_size + min(self.draft.size, self._target.wanted)
