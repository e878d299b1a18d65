"""The loss on held-out excerpts, for each way of giving them to a model."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch

from lengthmax._common.pace import OnProgress, Pace
from lengthmax.adaptation.excerpts import CONTINUATION_TOKENS, Excerpt
from lengthmax.adaptation.forward import forward
from lengthmax.adaptation.pretrained import Model
from lengthmax.adaptation.results import Quality, Score
from lengthmax.adaptation.settings import AdaptSettings
from lengthmax.adaptation.windows import opening_of
from lengthmax.errors import InputError
from lengthmax.tokenizer import Tokenizer

UNMERGED_END = 3

Question = tuple[list[int], list[int]]
"""The ids that a model is given, and those that it is scored on."""


@dataclass(frozen=True)
class Presentation:
    #: `original`, `control` or `adapted`.
    model: str
    question: Callable[[Excerpt], Question]


def presentations(tokenizer: Tokenizer, settings: AdaptSettings) -> dict[str, Presentation]:
    """Under the keys of the report. All are scored on the same text."""
    expand, opening = tokenizer.expand, opening_of(tokenizer)

    def whole(spell: Callable[[list[int]], list[int]]) -> Callable[[Excerpt], Question]:
        def question(excerpt: Excerpt) -> Question:
            ids = excerpt.prompt + excerpt.continuation
            return spell(ids[:1]), spell(ids[1:])

        return question

    def after(spell: Callable[[list[int]], list[int]]) -> Callable[[Excerpt], Question]:
        return lambda it: (spell(it.prompt), expand(it.continuation)[:CONTINUATION_TOKENS])

    def with_end_unmerged(ids: list[int]) -> list[int]:
        return ids[:-UNMERGED_END] + expand(ids[-UNMERGED_END:])

    if settings.use == "generation":
        return {
            "original": Presentation("original", whole(expand)),
            "control": Presentation("control", whole(expand)),
            "adapted": Presentation("adapted", whole(list)),
        }
    ways = {
        "original": Presentation("original", after(expand)),
        "merged": Presentation("adapted", after(list)),
        "end_unmerged": Presentation("adapted", after(with_end_unmerged)),
        "unmerged": Presentation("adapted", after(expand)),
        "no_prompt": Presentation("original", after(lambda ids: opening + expand(ids)[-1:])),
    }
    # If only the new rows were trained, `unmerged` would score the same as `original`.
    if settings.train == "rows":
        del ways["unmerged"]
    return ways


class Scorer:
    """Takes the models one by one, so that only one need be in memory."""

    def __init__(
        self, tokenizer: Tokenizer, excerpts: Sequence[Excerpt], settings: AdaptSettings
    ) -> None:
        self._tokenizer, self._counts_answers = tokenizer, settings.use == "generation"
        self._baseline = "control" if settings.use == "generation" else "original"
        self._ways = presentations(tokenizer, settings)
        self._questions = {
            name: list(map(way.question, excerpts)) for name, way in self._ways.items()
        }
        self._nats: dict[str, list[float]] = {}

    def examine(self, role: str, model: Model, on_progress: OnProgress) -> None:
        names = [name for name, way in self._ways.items() if way.model == role]
        work = [(name, question) for name in names for question in self._questions[name]]
        pace = Pace()
        for done, (name, question) in enumerate(work, 1):
            self._nats.setdefault(name, []).append(nats_of(model, question))
            share = done / len(work)
            on_progress("score", share, f"the {role} model{pace.time_left(share)}")
        if not all(np.isfinite(self._nats[name]).all() for name in names):
            raise InputError(f"the loss of the {role} model is not a number")

    def quality(self, passages: Sequence[bytes]) -> Quality:
        """Once every model is examined. `passages` is all of the held-out text."""

        def tokens(tokenizer: Tokenizer) -> int:
            return sum(tokenizer.count(text, allowed_special="all") for text in passages)

        return Quality(
            held_out_bytes=sum(map(len, passages)),
            tokens_before=tokens(self._tokenizer.base),
            tokens_after=tokens(self._tokenizer),
            excerpts=len(self._questions["original"]),
            baseline=self._baseline,
            scores=self._scores(),
        )

    def _scores(self) -> dict[str, Score]:
        answers = [answer for _, answer in self._questions["original"]]
        text_bytes = sum(len(self._tokenizer.decode_bytes(answer)) for answer in answers)
        scores = {}
        for name, questions in self._questions.items():
            nats = self._nats[name]
            scores[name] = Score(
                sum(len(given) + self._counts_answers * len(answer) for given, answer in questions),
                sum(nats) / sum(map(len, answers)),
                sum(nats) / math.log(2) / text_bytes,
                *paired_change(nats, self._nats[self._baseline]),
            )
        return scores


def nats_of(model: Model, question: Question) -> float:
    given, answer = question
    ids = given + answer[:-1]
    with torch.no_grad():
        logits = forward(model, [ids], [range(len(given) - 1, len(ids))]).logits
    assert logits is not None
    targets = torch.tensor(answer, device=logits.device)
    return float(torch.nn.functional.cross_entropy(logits, targets, reduction="sum"))


def paired_change(losses: Sequence[float], baseline: Sequence[float]) -> tuple[float, float | None]:
    """The ratio of the sums less one, and its standard error."""
    ratio = sum(losses) / sum(baseline)
    if len(losses) < 2:
        return ratio - 1, None
    residuals = np.array(losses) - ratio * np.array(baseline)
    return ratio - 1, float(residuals.std(ddof=1)) * math.sqrt(len(losses)) / sum(baseline)
