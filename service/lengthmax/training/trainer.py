"""The steps of training. Each maps a vocabulary to the next, so a run can resume after any."""

from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import replace
from threading import Thread
from typing import TypeVar

import numpy as np

from lengthmax import _engine
from lengthmax.training.passes import Passes
from lengthmax.training.progress import Monitor
from lengthmax.training.schedule import Budget, Exchange, Grow, Search
from lengthmax.training.target import TrainTarget
from lengthmax.training.vocabulary import CANDIDATE, TOKEN, WorkingVocabulary

Result = TypeVar("Result")


class Trainer:
    """A step's `seed` chooses its sample of the corpus."""

    def __init__(self, target: TrainTarget, passes: Passes, threads: int, monitor: Monitor) -> None:
        settings = target.settings
        self.target = target
        self._passes = passes
        self._monitor = monitor
        self._searcher = _engine.Searcher(
            settings,
            reserved=[name.encode() for name in target.base.special_tokens],
            batch_size=Budget(settings).batch_size,
            threads=threads,
            whole_words=target.segmentation == "words",
            base=target.phrase_base(),
        )

    def grow(self, vocabulary: WorkingVocabulary, step: Grow, seed: int) -> WorkingVocabulary:
        sample = self._passes.sample(step.sample_bytes, seed)
        wanted = step.size - vocabulary.learned_count
        tokens, self._monitor.tokens_per_char = self._in_background(
            lambda: self._searcher.grow(
                sample, vocabulary.compiled, wanted, step.word_starts, step.scoreboard_size
            )
        )
        return vocabulary.adding(tokens, TOKEN)

    def find_candidates(
        self, vocabulary: WorkingVocabulary, step: Search, seed: int
    ) -> WorkingVocabulary:
        sample = self._passes.sample(step.sample_bytes, seed)
        candidates = self._in_background(
            lambda: self._searcher.find_candidates(
                sample, vocabulary.compiled, self.target.segmentation, step.scoreboard_size
            )
        )
        return self._without_rare_candidates(vocabulary.adding(candidates, CANDIDATE))

    def exchange(
        self, vocabulary: WorkingVocabulary, step: Exchange, seed: int
    ) -> WorkingVocabulary:
        scores = self._score(vocabulary, step.sample_bytes, seed)
        roles = scores.exchange(vocabulary.compiled, step.keep, step.fill)
        vocabulary = replace(vocabulary, roles=roles)
        if step.carry is None:
            return vocabulary
        return vocabulary.select(scores.best_strings(roles, step.carry))

    def restore(
        self, vocabulary: WorkingVocabulary, vacancies: int, excess: int
    ) -> WorkingVocabulary:
        """Makes tokens again of the candidates that the corpus misses most.

        `vacancies` is the room left in the vocabulary. `excess` is how many more tokens the corpus
        needs now than it did after growing.
        """
        scores = self._score(vocabulary, self._passes.corpus_bytes)
        return replace(vocabulary, roles=scores.restore(vocabulary.compiled, vacancies, excess))

    def prune(self, vocabulary: WorkingVocabulary, keep: int) -> WorkingVocabulary:
        return self.exchange(vocabulary, Exchange(self._passes.corpus_bytes, keep, fill=0), seed=0)

    def count_tokens(self, vocabulary: WorkingVocabulary) -> int:
        """The tokens that the whole corpus needs."""
        if self.target.segmentation == "phrases":  # No encoder reads marked text.
            return self._score(vocabulary, self._passes.corpus_bytes).tokens
        tokenizer = self._in_background(lambda: self.target.tokenizer(vocabulary))
        return self._passes.count_tokens(tokenizer)

    def _score(
        self, vocabulary: WorkingVocabulary, sample_bytes: int, seed: int = 0
    ) -> _engine.Scores:
        self._in_background(lambda: vocabulary.compiled)
        scores = self._passes.score(vocabulary, self.target.segmentation, sample_bytes, seed)
        self._monitor.tokens_per_char = scores.tokens / max(scores.characters, 1)
        return scores

    def _without_rare_candidates(self, vocabulary: WorkingVocabulary) -> WorkingVocabulary:
        if (least := self.target.settings.min_documents) == 1:
            return vocabulary
        self._in_background(lambda: vocabulary.string_set.compiled)
        is_common = self._passes.document_frequencies(vocabulary.string_set) >= least
        is_token = np.frombuffer(vocabulary.roles, dtype=np.uint8) > 0
        return vocabulary.select(np.flatnonzero(is_common | is_token).tolist())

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
