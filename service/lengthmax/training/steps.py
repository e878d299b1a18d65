"""Takes the steps of a plan. Each maps a draft to the next, so a run can resume after any."""

from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import replace
from threading import Thread
from typing import TypeVar

import numpy as np

from lengthmax import _engine
from lengthmax.training.draft import NOMINEE, TOKEN, Draft
from lengthmax.training.passes import Passes
from lengthmax.training.plan import Budget, Exchange, Grow, Nominate, Step
from lengthmax.training.progress import Monitor
from lengthmax.training.target import Target

Result = TypeVar("Result")


class Stepper:
    def __init__(self, target: Target, passes: Passes, threads: int, monitor: Monitor) -> None:
        settings = target.settings
        self._target = target
        self._segmentation = target.segmentation
        self._min_documents = settings.min_documents
        self._passes = passes
        self._monitor = monitor
        self._searcher = _engine.Searcher(
            settings,
            reserved=[name.encode() for name in target.base.special_tokens],
            batch_size=Budget(settings).batch_size,
            threads=threads,
            whole_words=self._segmentation == "words",
            base=target.phrase_base(),
        )

    def take(self, step: Step, number: int, draft: Draft) -> Draft:
        """`number` is the step's place in the plan, and seeds its sample."""
        self._in_background(lambda: draft.roster)
        match step:
            case Grow():
                return self._grow(step, number, draft)
            case Nominate():
                return self._nominate(step, number, draft)
            case Exchange():
                return self._exchange(step, number, draft)

    def count(self, draft: Draft) -> int:
        """The tokens that the whole corpus needs."""
        if self._segmentation == "phrases":  # No encoder reads marked text.
            return self._appraise_all(draft).tokens
        return self._passes.count(self._in_background(lambda: self._target.tokenizer(draft)))

    def restore(self, draft: Draft, vacancies: int, excess: int) -> bytes:
        """The standings after the nominees that the corpus misses most have come back."""
        ledger = self._appraise_all(draft)
        self._monitor.tokens_per_char = ledger.tokens / max(ledger.characters, 1)
        return ledger.restore(draft.roster, vacancies, excess)

    def _appraise_all(self, draft: Draft) -> _engine.Ledger:
        self._in_background(lambda: draft.roster)
        return self._passes.appraise(draft, self._segmentation, self._passes.corpus_bytes, seed=0)

    def _grow(self, step: Grow, seed: int, draft: Draft) -> Draft:
        sample = self._passes.sample(step.sample_bytes, seed)
        tokens, self._monitor.tokens_per_char = self._in_background(
            lambda: self._searcher.grow(
                sample, draft.roster, step.size - draft.size, step.word_starts, step.scoreboard_size
            )
        )
        return draft.joined_by(tokens, TOKEN)

    def _nominate(self, step: Nominate, seed: int, draft: Draft) -> Draft:
        sample = self._passes.sample(step.sample_bytes, seed)
        nominees = self._in_background(
            lambda: self._searcher.nominate(
                sample, draft.roster, self._segmentation, step.scoreboard_size
            )
        )
        joined = draft.joined_by(nominees, NOMINEE)
        return joined if self._min_documents == 1 else self._without_rare_nominees(joined)

    def _without_rare_nominees(self, draft: Draft) -> Draft:
        self._in_background(lambda: draft.pool.lexicon)
        widespread = self._passes.documents(draft.pool) >= self._min_documents
        is_token = np.frombuffer(draft.standings, dtype=np.uint8) > 0
        return draft.select(np.flatnonzero(widespread | is_token).tolist())

    def _exchange(self, step: Exchange, seed: int, draft: Draft) -> Draft:
        ledger = self._passes.appraise(draft, self._segmentation, step.sample_bytes, seed)
        self._monitor.tokens_per_char = ledger.tokens / max(ledger.characters, 1)
        draft = replace(draft, standings=ledger.exchange(draft.roster, step.keep, step.fill))
        if step.carry is None:
            return draft
        return draft.select(ledger.shortlist(draft.standings, step.carry))

    def _in_background(self, work: Callable[[], Result]) -> Result:
        """Keeps this thread free to report progress and to notice Ctrl-C."""
        future: Future[Result] = Future()

        def settle() -> None:
            try:
                future.set_result(work())
            except BaseException as error:
                future.set_exception(error)

        # A daemon, so that an exit need not wait for an automaton that is half built.
        Thread(target=settle, name="lengthmax-search", daemon=True).start()
        try:
            while not wait([future], Monitor.INTERVAL_SECONDS).done:
                self._monitor.report(0)
        except BaseException:
            self._searcher.stop()
            raise
        return future.result()
