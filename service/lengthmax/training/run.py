"""The loop over a plan's steps, and its checkpoints."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import accumulate
from pathlib import Path

from lengthmax.training.checkpoint import PRESENT_READER, Checkpoint
from lengthmax.training.draft import Draft
from lengthmax.training.plan import Exchange, Grow, cost, plan
from lengthmax.training.progress import Monitor, Stage
from lengthmax.training.recipe import recipe
from lengthmax.training.safeguard import Safeguard
from lengthmax.training.shards import PackedCorpus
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
    def __init__(self, target: Target, corpus: PackedCorpus, checkpoint_path: Path | None) -> None:
        self.corpus = corpus
        self.steps = plan(target.settings, target.wanted, corpus.size)
        self._target = target
        self._path = checkpoint_path
        self._growing_steps = sum(isinstance(step, Grow) for step in self.steps)
        self._safeguard: Safeguard | None = None
        digest = recipe(target.settings, target.base.id, self.steps)
        self._state = Checkpoint(corpus.fingerprint, digest, 0, target.start(), PRESENT_READER)

    @property
    def draft(self) -> Draft:
        return self._state.draft

    def can_resume(self, saved: Checkpoint) -> bool:
        return (saved.corpus, saved.recipe) == (self._state.corpus, self._state.recipe)

    def resume(
        self, saved: Checkpoint, notice: Callable[[str], None], warn: Callable[[str], None]
    ) -> None:
        """Go on from a checkpoint, if it is this run's."""
        if self.can_resume(saved):
            self._state = saved
            notice(
                f"Resuming from the checkpoint after step {saved.steps_done} of {len(self.steps)}."
            )
        elif saved.corpus != self._state.corpus:
            warn("the corpus has changed since the checkpoint was made; training starts over")
        else:
            warn("the checkpoint was made with other settings; training starts over")

    def advance(
        self, stepper: Stepper, monitor: Monitor, checkpoints: Timer, snapshots: Timer
    ) -> Iterator[Draft]:
        """Take the remaining steps, yielding a draft that is fit to serve whenever one is due."""
        work = [0, *accumulate(map(cost, self.steps))]
        monitor.vocab_size = self._vocab_size()
        while (number := self._state.steps_done) < len(self.steps):
            step, is_last = self.steps[number], number + 1 == len(self.steps)
            stage: Stage = "grow" if isinstance(step, Grow) else "refine"
            monitor.begin(stage, work[number] / work[-1], work[number + 1] / work[-1])
            if stage == "refine" and self._safeguard is None:
                self._safeguard = Safeguard(self._grown(stepper), self._target, stepper)
            draft = stepper.take(step, number, self.draft)
            if is_last and self._safeguard:
                draft = self._safeguard.mend(draft)
            self._state = replace(self._state, steps_done=number + 1, draft=draft)
            monitor.vocab_size = self._vocab_size()
            if checkpoints.due():
                self._save()
            # Within a round the vocabulary is larger than it may be.
            whole = isinstance(step, Grow) or (isinstance(step, Exchange) and step.carry)
            due = whole and not is_last and snapshots.due()
            if due and (self._safeguard is None or self._safeguard.passes(draft)):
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

    def _grown(self, stepper: Stepper) -> tuple[bytes, ...]:
        """The tokens as growing left them. They are grown again if the checkpoint lacks them."""
        if self._state.grown is not None:
            return self._state.grown
        draft = self.draft
        if self._state.steps_done > self._growing_steps:
            draft = self._target.start()
            for number, step in enumerate(self.steps[: self._growing_steps]):
                draft = stepper.take(step, number, draft)
        grown = tuple(draft.tokens())
        self._state = replace(self._state, grown=grown)
        return grown

    def _save(self) -> None:
        if self._path and self._state.steps_done:
            self._state.save(self._path)

    def _vocab_size(self) -> int:
        return self._target.base.vocab_size + min(self.draft.size, self._target.wanted)
