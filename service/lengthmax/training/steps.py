"""Takes the steps of a plan. Each maps a draft to the next, so a run can resume after any."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from typing import TypeVar

import numpy as np

from lengthmax import _engine
from lengthmax.cluster import Executor
from lengthmax.training.draft import NOMINEE, TOKEN, Draft
from lengthmax.training.passes import Passes
from lengthmax.training.plan import Budget, Exchange, Grow, Nominate, Step
from lengthmax.training.progress import Monitor
from lengthmax.training.settings import TrainSettings
from lengthmax.training.shards import PackedCorpus
from lengthmax.training.target import Target

Result = TypeVar("Result")


class Stepper:
    def __init__(
        self,
        settings: TrainSettings,
        target: Target,
        corpus: PackedCorpus,
        executor: Executor,
        threads: int,
        monitor: Monitor,
    ) -> None:
        self._settings = settings
        self._target = target
        self._corpus = corpus
        self._monitor = monitor
        self._passes = Passes(corpus, executor, monitor.report)
        self._held: _engine.Sample | None = None
        self._searcher = _engine.Searcher(
            max_bytes=settings.max_token_bytes,
            word_separated=settings.word_separated,
            split_digits=settings.split_digits,
            reserved=[name.encode() for name in target.base.special_tokens],
            batch_size=Budget(settings).batch_size,
            threads=threads,
        )

    def take(self, step: Step, number: int, draft: Draft) -> Draft:
        lexicon = self._in_background(lambda: draft.pool.lexicon)
        match step:
            case Grow():
                return self._grow(step, self._sample(step.sample_bytes, number), draft, lexicon)
            case Nominate():
                return self._nominate(step, self._sample(step.sample_bytes, number), draft, lexicon)
            case Exchange():
                return self._exchange(step, draft, lexicon)

    def _grow(
        self, step: Grow, sample: _engine.Sample, draft: Draft, lexicon: _engine.Lexicon
    ) -> Draft:
        tokens, self._monitor.tokens_per_char = self._in_background(
            lambda: self._searcher.grow(
                sample,
                lexicon,
                wanted=step.size - draft.size,
                score_bytes=self._settings.score == "bytes",
                min_documents=self._settings.min_documents,
                scoreboard_size=step.scoreboard_size,
            )
        )
        return draft.joined_by(tokens, TOKEN)

    def _nominate(
        self, step: Nominate, sample: _engine.Sample, draft: Draft, lexicon: _engine.Lexicon
    ) -> Draft:
        nominees = self._in_background(
            lambda: self._searcher.nominate(
                sample, lexicon, draft.standings, self._target.rule, step.scoreboard_size
            )
        )
        draft = draft.joined_by(nominees, NOMINEE)
        if self._settings.min_documents == 1:
            return draft
        widespread = self._passes.documents(draft.pool) >= self._settings.min_documents
        is_token = np.frombuffer(draft.standings, dtype=np.uint8) > 0
        return draft.select(np.flatnonzero(widespread | is_token).tolist())

    def _exchange(self, step: Exchange, draft: Draft, lexicon: _engine.Lexicon) -> Draft:
        ledger = self._passes.appraise(draft, self._target.rule)
        self._monitor.tokens_per_char = ledger.tokens / self._corpus.characters
        standings = ledger.exchange(lexicon, draft.standings, step.keep, step.fill)
        draft = replace(draft, standings=standings)
        if step.carry is None:
            return draft
        return draft.select(ledger.shortlist(standings, step.carry))

    def _sample(self, size: int, seed: int) -> _engine.Sample:
        """A fresh draw for each step, unless it would be the whole corpus again."""
        if size < self._corpus.size:
            self._held = None
            return self._passes.sample(size, seed)
        if self._held is None:
            self._held = self._passes.sample(size, seed)
        return self._held

    def _in_background(self, work: Callable[[], Result]) -> Result:
        """Keeps this thread free to report progress and to notice Ctrl-C."""
        with ThreadPoolExecutor(1, thread_name_prefix="lengthmax-search") as thread:
            try:
                future = thread.submit(work)
                while not wait([future], Monitor.INTERVAL_SECONDS).done:
                    self._monitor.report(0)
            except BaseException:
                self._searcher.stop()
                raise
        return future.result()
