"""What becomes of a model's head: it either never chooses a phrase, or learns when to."""

from contextlib import AbstractContextManager, nullcontext

import numpy as np
import torch
from torch import Tensor, nn

from lengthmax.adaptation.forward import forward
from lengthmax.adaptation.pretrained import Model
from lengthmax.adaptation.rows import losing_row, output_rows
from lengthmax.adaptation.windows import TrainingText, parts_of

SAMPLED_WINDOWS = 12
NEVER = -1e4
"""A bias that float16 still holds."""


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
    assert logits is not None
    return torch.cat(states) * float(logits.norm() / outputs[0].norm())


class ReadingHead(nn.Module):
    """Leaves the old rows alone. The new ones lose even where nothing suppresses them."""

    states: Tensor

    def __init__(self, text: TrainingText, states: Tensor) -> None:
        super().__init__()
        self._phrases = slice(text.tokenizer.base.vocab_size, text.tokenizer.vocab_size)
        self.register_buffer("states", states.mean(0, keepdim=True))

    def attached(self) -> AbstractContextManager[object]:
        return nullcontext()

    def write_into(self, head: nn.Linear) -> None:
        head.weight[self._phrases] = losing_row(head.weight[: self._phrases.start], self.states)
        if head.bias is not None:
            head.bias[self._phrases] = NEVER


class WritingHead(nn.Module):
    """Learns a row for each phrase, and anew for each token that begins one.

    At the start they divide that token's probability as they divide its uses in the text.
    """

    def __init__(
        self, head: nn.Linear, text: TrainingText, states: Tensor, is_control: bool
    ) -> None:
        super().__init__()
        own_size, parts = text.tokenizer.base.vocab_size, parts_of(text.tokenizer)
        beginners = sorted({ids[0] for ids in parts})
        parts = [] if is_control else parts
        ids = [*beginners, *range(own_size, own_size + len(parts))]
        firsts = [*beginners, *(ids[0] for ids in parts)]
        seconds = [*beginners, *(ids[1] for ids in parts)]
        uses = text.counts[ids] + 1
        shares = torch.tensor(uses / np.bincount(firsts, uses)[firsts]).to(states)
        self.rows = output_rows(head.weight[:own_size], firsts, seconds, shares, states)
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
