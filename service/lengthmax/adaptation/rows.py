"""The rows that phrases add to a model's embeddings and head, and where they start.

The head either never chooses a phrase, or learns when to.
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext

import numpy as np
import torch
from torch import Tensor, nn

from lengthmax.adaptation.forward import forward
from lengthmax.adaptation.pretrained import Model
from lengthmax.adaptation.texts import TrainingText, parts_of

Parts = Sequence[Sequence[int]]

# A phrase's row starts as a weighted sum of the rows of its parts. Each part weighs this much of
# the one after it, since the last part says most about what follows.
EARLIER_PART_WEIGHT = 0.5
LEAST_LIKELY_SHARE = 0.1
RIDGE = 1e-3

SAMPLED_WINDOWS = 12
NEVER = -1e4
"""A bias that float16 still holds."""


class LearnedRows(nn.Module):
    """Each row is its start, a correction of its own, and a shared linear map of its parts.

    Most phrases are rare. Through the map they learn from all the others.
    """

    start: Tensor
    features: Tensor
    unit: Tensor

    def __init__(self, start: Tensor, features: Tensor, unit: Tensor) -> None:
        """`unit` is the size of a large change, so that one learning rate suits every model."""
        super().__init__()
        self.register_buffer("start", start)
        self.register_buffer("features", features, persistent=False)
        self.register_buffer("unit", unit)
        self.own = nn.Parameter(torch.zeros_like(start))
        self.shared = nn.Parameter(start.new_zeros(features.shape[1], start.shape[1]))

    def forward(self, numbers: Tensor | None = None) -> Tensor:
        """Those rows, or all."""
        start, own, features = (
            table if numbers is None else nn.functional.embedding(numbers, table)
            for table in (self.start, self.own, self.features)
        )
        return start + self.unit * (own + features @ self.shared / len(self.shared))


def input_rows(embeddings: Tensor, parts: Parts) -> LearnedRows:
    """Each starts as a weighted sum of its parts, at the length of an ordinary row."""
    unit = _magnitude(embeddings[[id for ids in parts for id in ids]].flatten())
    starts, features = [], []
    for ids in parts:
        rows = embeddings[list(ids)]
        weights = EARLIER_PART_WEIGHT ** torch.arange(len(ids), device=rows.device).flip(0)
        starts.append(weights @ rows)
        features.append(torch.cat([rows[-1], rows[:-1].mean(0), rows[0]]))
    start = torch.stack(starts)
    return LearnedRows(start * unit / _magnitude(start), torch.stack(features) / unit, unit)


def _output_rows(
    head: Tensor, firsts: Sequence[int], seconds: Sequence[int], shares: Tensor, states: Tensor
) -> LearnedRows:
    """Rows that start by giving each a share of the probability of the token in `firsts`.

    `states` is a sample of what the head reads.
    """
    start = head[list(firsts)] + shares.log()[:, None] * _constant_direction(states)
    features = head[list(seconds)] - head.mean(0)
    return LearnedRows(start, features / _magnitude(features), 1 / states.abs().sum(1).mean())


def _unlikely_row(head: Tensor, states: Tensor) -> Tensor:
    """The mean of the least likely rows. Its logit is the mean of theirs, so it never leads."""
    count = max(round(len(head) * LEAST_LIKELY_SHARE), 2)
    return head[(head @ states.mean(0)).topk(count, largest=False).indices].mean(0)


def _constant_direction(states: Tensor) -> Tensor:
    """A row whose logit is near 1 for any text. It stands in for the bias that most heads lack."""
    moments = states.T @ states / len(states)
    direction: Tensor = torch.linalg.solve(
        moments + torch.diag(RIDGE * moments.diag() + 1e-12), states.mean(0)
    )
    return direction


def _magnitude(rows: Tensor) -> Tensor:
    return rows.square().mean(-1, keepdim=True).sqrt().clamp(min=1e-12)


def head_states(model: Model, text: TrainingText) -> Tensor:
    """A sample of what the head reads, scaled as some models scale the head's output."""
    states: list[Tensor] = []
    outputs: list[Tensor] = []

    def keep(_head: object, inputs: tuple[Tensor, ...], output: Tensor) -> None:
        states.append(inputs[0][0].float())
        outputs[:] = [output[0].float().clone()]

    random = np.random.default_rng(0)
    with model.get_output_embeddings().register_forward_hook(keep):
        for _ in range(SAMPLED_WINDOWS):
            ids = text.window(random).expanded
            logits = forward(model, [ids], [range(1, len(ids))]).logits
    return torch.cat(states) * float(logits.norm() / outputs[0].norm())


class InputOnlyHead(nn.Module):
    """Leaves the old rows alone. The new ones lose even where nothing suppresses them."""

    states: Tensor

    def __init__(self, text: TrainingText, states: Tensor) -> None:
        super().__init__()
        self._phrases = slice(text.tokenizer.base.vocab_size, text.tokenizer.vocab_size)
        self.register_buffer("states", states.mean(0, keepdim=True))

    def attached(self) -> AbstractContextManager[object]:
        return nullcontext()

    def write_into(self, head: nn.Linear) -> None:
        head.weight[self._phrases] = _unlikely_row(head.weight[: self._phrases.start], self.states)
        if head.bias is not None:
            head.bias[self._phrases] = NEVER


class GeneratingHead(nn.Module):
    """Learns a row for each phrase, and anew for each token that begins one.

    At the start they divide that token's probability as they divide its uses in the text.
    """

    def __init__(
        self, head: nn.Linear, text: TrainingText, states: Tensor, is_control: bool
    ) -> None:
        super().__init__()
        own_size, parts = text.tokenizer.base.vocab_size, parts_of(text.tokenizer)
        first_tokens = sorted({ids[0] for ids in parts})
        parts = [] if is_control else parts
        ids = [*first_tokens, *range(own_size, own_size + len(parts))]
        firsts = [*first_tokens, *(ids[0] for ids in parts)]
        seconds = [*first_tokens, *(ids[1] for ids in parts)]
        uses = text.counts[ids] + 1
        shares = torch.tensor(uses / np.bincount(firsts, uses)[firsts]).to(states)
        self.rows = _output_rows(head.weight[:own_size], firsts, seconds, shares, states)
        self._ids = torch.tensor(ids, device=states.device)
        self._bias = 0 if head.bias is None else head.bias[firsts]
        self._own_size, self._phrases = own_size, len(parts)
        self._attach = head.register_forward_hook

    def attached(self) -> AbstractContextManager[object]:
        hook: AbstractContextManager[object] = self._attach(self._with_rows)
        return hook

    def write_into(self, head: nn.Linear) -> None:
        head.weight[self._ids] = self.rows()
        if head.bias is not None:
            head.bias[self._ids] = self._bias

    def _with_rows(self, _head: object, inputs: tuple[Tensor, ...], logits: Tensor) -> Tensor:
        grown = nn.functional.pad(logits[..., : self._own_size], (0, self._phrases))
        learned = inputs[0] @ self.rows().T + self._bias
        return grown.index_copy(-1, self._ids, learned.to(grown.dtype))
