"""The original against the adapted model on held-out excerpts: their loss, and their speed."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
import torch

from lengthmax._experiments.devices import cache_bytes, decode_step
from lengthmax._experiments.reports import OnProgress, Pace
from lengthmax.adaptation.forward import forward
from lengthmax.adaptation.pretrained import Model
from lengthmax.adaptation.report import Quality, Score, Timing
from lengthmax.adaptation.settings import AdaptSettings, Use
from lengthmax.adaptation.texts import CONTINUATION_TOKENS, Excerpt, bos_ids
from lengthmax.errors import InputError
from lengthmax.tokenizer import Tokenizer

UNMERGED_END = 3

Example = tuple[list[int], list[int]]
"""The ids that a model is given, and those that it is scored on."""

TIMED_EXCERPTS = 8
TIMING_ROUNDS = 2


@dataclass(frozen=True)
class Condition:
    #: `original`, `control` or `adapted`.
    model: str
    example: Callable[[Excerpt], Example]


def _conditions(tokenizer: Tokenizer, settings: AdaptSettings) -> dict[str, Condition]:
    """Under the keys of the report. All are scored on the same text."""
    expand, bos = tokenizer.expand, bos_ids(tokenizer)

    def whole(spell: Callable[[list[int]], list[int]]) -> Callable[[Excerpt], Example]:
        def example(excerpt: Excerpt) -> Example:
            ids = excerpt.prompt + excerpt.continuation
            return spell(ids[:1]), spell(ids[1:])

        return example

    def after(spell: Callable[[list[int]], list[int]]) -> Callable[[Excerpt], Example]:
        return lambda it: (spell(it.prompt), expand(it.continuation)[:CONTINUATION_TOKENS])

    def with_end_unmerged(ids: list[int]) -> list[int]:
        return ids[:-UNMERGED_END] + expand(ids[-UNMERGED_END:])

    if settings.use == "generation":
        return {
            "original": Condition("original", whole(expand)),
            "control": Condition("control", whole(expand)),
            "adapted": Condition("adapted", whole(list)),
        }
    conditions = {
        "original": Condition("original", after(expand)),
        "merged": Condition("adapted", after(list)),
        "end_unmerged": Condition("adapted", after(with_end_unmerged)),
        "unmerged": Condition("adapted", after(expand)),
        "no_prompt": Condition("original", after(lambda ids: bos + expand(ids)[-1:])),
    }
    # If only the new rows were trained, `unmerged` would score the same as `original`.
    if settings.train == "rows":
        del conditions["unmerged"]
    return conditions


class Scorer:
    """Takes the models one by one, so that only one need be in memory."""

    def __init__(
        self, tokenizer: Tokenizer, excerpts: Sequence[Excerpt], settings: AdaptSettings
    ) -> None:
        self._tokenizer, self._counts_answers = tokenizer, settings.use == "generation"
        self._baseline = "control" if settings.use == "generation" else "original"
        self._conditions = _conditions(tokenizer, settings)
        self._examples = {
            name: list(map(condition.example, excerpts))
            for name, condition in self._conditions.items()
        }
        self._nats: dict[str, list[float]] = {}

    def score(self, role: str, model: Model, on_progress: OnProgress) -> None:
        names = [name for name, condition in self._conditions.items() if condition.model == role]
        work = [(name, example) for name in names for example in self._examples[name]]
        pace = Pace()
        for done, (name, example) in enumerate(work, 1):
            self._nats.setdefault(name, []).append(_nats_of(model, example))
            share = done / len(work)
            on_progress("score", share, f"the {role} model{pace.time_left(share)}")
        if not all(np.isfinite(self._nats[name]).all() for name in names):
            raise InputError(f"the loss of the {role} model is not a number")

    def quality(self, passages: Sequence[bytes]) -> Quality:
        """Once every model is scored. `passages` is all of the held-out text."""

        def tokens(tokenizer: Tokenizer) -> int:
            return sum(tokenizer.count(text, allowed_special="all") for text in passages)

        return Quality(
            held_out_bytes=sum(map(len, passages)),
            tokens_before=tokens(self._tokenizer.base),
            tokens_after=tokens(self._tokenizer),
            excerpts=len(self._examples["original"]),
            baseline=self._baseline,
            scores=self._scores(),
        )

    def _scores(self) -> dict[str, Score]:
        answers = [answer for _, answer in self._examples["original"]]
        text_bytes = sum(len(self._tokenizer.decode_bytes(answer)) for answer in answers)
        scores = {}
        for name, examples in self._examples.items():
            nats = self._nats[name]
            scores[name] = Score(
                sum(len(given) + self._counts_answers * len(answer) for given, answer in examples),
                sum(nats) / sum(map(len, answers)),
                sum(nats) / math.log(2) / text_bytes,
                *_paired_change(nats, self._nats[self._baseline]),
            )
        return scores


def _nats_of(model: Model, example: Example) -> float:
    given, answer = example
    ids = given + answer[:-1]
    with torch.no_grad():
        logits = forward(model, [ids], [range(len(given) - 1, len(ids))]).logits
    targets = torch.tensor(answer, device=logits.device)
    return float(torch.nn.functional.cross_entropy(logits, targets, reduction="sum"))


def _paired_change(
    losses: Sequence[float], baseline: Sequence[float]
) -> tuple[float, float | None]:
    """The ratio of the sums less one, and its standard error."""
    ratio = sum(losses) / sum(baseline)
    if len(losses) < 2:
        return ratio - 1, None
    residuals = np.array(losses) - ratio * np.array(baseline)
    return ratio - 1, float(residuals.std(ddof=1)) * math.sqrt(len(losses)) / sum(baseline)


def measure_timings(
    models: tuple[Model, Model],
    tokenizer: Tokenizer,
    excerpts: Sequence[Excerpt],
    use: Use,
    on_progress: OnProgress,
) -> tuple[Timing, Timing]:
    """Both are made to write the real continuation. Each excerpt counts with its fastest round."""
    timed = excerpts[:TIMED_EXCERPTS]
    before, after = list[Timing](), list[Timing]()
    for done, excerpt in enumerate(timed):
        on_progress("time", done / len(timed), "prefill and generation")
        own = Excerpt(tokenizer.expand(excerpt.prompt), tokenizer.expand(excerpt.continuation))
        texts = own, excerpt if use == "generation" else Excerpt(excerpt.prompt, own.continuation)
        # The models take turns, so that a busy moment of the machine slows them alike.
        turns = [list(map(_complete, models, texts)) for _ in range(TIMING_ROUNDS)]
        for timings, rounds in zip((before, after), zip(*turns, strict=True), strict=True):
            timings.append(_by_field(min, rounds))
    return _by_field(sum, before), _by_field(sum, after)


def _by_field(combine: Callable[[Any], Any], timings: Sequence[Timing]) -> Timing:
    return Timing(*map(combine, zip(*map(astuple, timings), strict=True)))


def _complete(model: Model, excerpt: Excerpt) -> Timing:
    with torch.inference_mode():
        start = time.perf_counter()
        cache = decode_step(model, excerpt.prompt, None)
        read, size = time.perf_counter(), cache_bytes(cache)
        for id in excerpt.continuation:
            cache = decode_step(model, [id], cache)
        written = time.perf_counter()
    return Timing(
        len(excerpt.prompt), read - start, len(excerpt.continuation), written - read, size
    )
