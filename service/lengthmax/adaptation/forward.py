"""Running any causal model only as far as a loss needs. Hooks keep this free of architectures."""

from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from lengthmax.adaptation.pretrained import Model
from lengthmax.errors import InputError


class _DeepEnoughError(Exception):
    """Ends a forward pass early."""


@dataclass(frozen=True)
class Activations:
    """At the chosen positions of all sequences, one after another."""

    #: The output of each layer that ran.
    states: list[Tensor]
    #: Empty after a pass that ended early.
    logits: Tensor


def layers_of(model: Model) -> Sequence[torch.nn.Module]:
    count = getattr(model.config.get_text_config(), "num_hidden_layers", None)
    for module in model.modules():
        if isinstance(module, torch.nn.ModuleList) and len(module) == count:
            return list(module)
    raise InputError(f"cannot find the layers of a model of the type {model.config.model_type}")


def forward(
    model: Model,
    sequences: Sequence[list[int]],
    positions: Sequence[Sequence[int]],
    depth: int | None = None,
) -> Activations:
    """Through the first `depth` layers, or else through all and the head."""
    width = max(map(len, sequences))
    # Attention is causal, so padding on the right needs no mask.
    ids = torch.tensor([ids + [0] * (width - len(ids)) for ids in sequences], device=model.device)
    flat = [row * width + at for row, chosen in enumerate(positions) for at in chosen]
    chosen = torch.tensor(flat, device=model.device)
    states: list[Tensor] = []

    def pick(hidden: Tensor) -> Tensor:
        return hidden.flatten(0, 1).index_select(0, chosen)

    def keep_state(_layer: object, _inputs: object, output: Any) -> None:
        states.append(pick(output if isinstance(output, Tensor) else output[0]).float())
        if len(states) == depth:
            raise _DeepEnoughError

    def narrow_head(_head: object, inputs: tuple[Tensor, ...]) -> Tensor:
        return pick(inputs[0])[None]

    logits = torch.empty(0)
    with ExitStack() as hooks, suppress(_DeepEnoughError):
        for layer in layers_of(model):
            hooks.enter_context(layer.register_forward_hook(keep_state))
        hooks.enter_context(model.get_output_embeddings().register_forward_pre_hook(narrow_head))
        logits = model(input_ids=ids, use_cache=False).logits[0].float()
    return Activations(states, logits)
