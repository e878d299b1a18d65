"""A model while it learns phrases. The new rows stay outside it until training ends."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import peft
import torch
from peft.tuners.lora import LoraLayer
from torch import Tensor, nn
from transformers.pytorch_utils import Conv1D

from lengthmax._experiments.devices import first_line, training_precision
from lengthmax.adaptation.forward import Activations, forward
from lengthmax.adaptation.pretrained import Model
from lengthmax.adaptation.rows import GeneratingHead, InputOnlyHead, head_states, input_rows
from lengthmax.adaptation.settings import AdaptSettings
from lengthmax.adaptation.texts import TrainingText, parts_of
from lengthmax.errors import InputError

LORA_RANK = 16


class Student:
    def __init__(
        self, model: Model, text: TrainingText, settings: AdaptSettings, is_control: bool = False
    ) -> None:
        """A control trains the same weights of `model`, but neither reads nor writes phrases."""
        self.own_size, self.is_control = text.tokenizer.base.vocab_size, is_control
        self._size = self.own_size if is_control else text.tokenizer.vocab_size
        # A model in 16 bits keeps some tensors in 32, such as the frequencies of its positions.
        self._saved_dtypes = {name: tensor.dtype for name, tensor in _tensors(model)}
        self.model = model.float()
        embeddings = model.get_input_embeddings()
        if len(embeddings.weight) < self.own_size:
            raise InputError(
                f"the model has {len(embeddings.weight):,} embeddings, too few for the "
                f"{self.own_size:,} tokens of its tokenizer"
            )
        self.inputs = input_rows(embeddings.weight, parts_of(text.tokenizer))
        self._embedding_scale = _scale_of(embeddings, self.own_size)
        head, states = model.get_output_embeddings(), head_states(model, text)
        self.head: InputOnlyHead | GeneratingHead
        if settings.use == "prompts":
            self.head = InputOnlyHead(text, states)
        else:
            self.head = GeneratingHead(head, text, states, is_control)

        is_changed = settings.train == "all"
        self._original = copy.deepcopy(model) if is_changed and not is_control else model
        model.requires_grad_(is_changed)
        self._lora = _with_lora(model, settings.seed) if settings.train == "lora" else None
        self._lora_layers = [layer for layer in model.modules() if isinstance(layer, LoraLayer)]
        #: Those of the model itself that are trained.
        self.weights = {name: w for name, w in model.named_parameters() if w.requires_grad}

    def run(
        self, sequences: Sequence[list[int]], positions: Sequence[Sequence[int]]
    ) -> Activations:
        """The model as it is now."""
        with self._reading(self.model), self.head.attached(), self._precision():
            return forward(self.model, sequences, positions)

    def run_original(
        self, sequences: Sequence[list[int]], positions: Sequence[Sequence[int]], depth: int | None
    ) -> Activations:
        """The model as it was, but for the input rows of any phrases in `sequences`."""
        with self._without_lora(), self._reading(self._original), self._precision():
            return forward(self._original, sequences, positions, depth)

    def state(self) -> dict[str, Any]:
        weights = {name: weights.detach() for name, weights in self.weights.items()}
        return {"inputs": self.inputs.state_dict(), "head": self.head.state_dict(), **weights}

    def restore(self, state: dict[str, Any]) -> None:
        self.inputs.load_state_dict(state["inputs"])
        self.head.load_state_dict(state["head"])
        for name, weights in self.weights.items():
            weights.detach().copy_(state[name])

    def finish(self) -> Model:
        """A plain model with all that was learned, in the types that the original had."""
        model = self._lora.merge_and_unload() if self._lora else self.model
        for trained in (model, self.inputs, self.head):
            trained.requires_grad_(False)
        # Untie the input and output embeddings. A phrase's input row resembles its last token and
        # its output row its first, so one row cannot serve as both.
        for config in (model.config, model.config.get_text_config()):
            config.tie_word_embeddings = False
        head = model.get_output_embeddings()
        head.weight = nn.Parameter(head.weight.clone(), requires_grad=False)
        if self._size > len(head.weight):  # A padded model may have enough spare rows.
            model.resize_token_embeddings(self._size, mean_resizing=False)
            model.requires_grad_(False)
        new_rows = self.inputs()[: self._size - self.own_size]
        model.get_input_embeddings().weight[self.own_size : self._size] = new_rows
        self.head.write_into(model.get_output_embeddings())
        for name, tensor in _tensors(model):
            tensor.data = tensor.data.to(self._saved_dtypes[name])
        return model

    def _precision(self) -> torch.autocast:
        return training_precision(self.model.device)

    @contextmanager
    def _without_lora(self) -> Iterator[None]:
        """peft's `disable_adapter` searches the model each time, which slows a short step."""
        for layer in self._lora_layers:
            layer.enable_adapters(False)
        try:
            yield
        finally:
            for layer in self._lora_layers:
                layer.enable_adapters(True)

    @contextmanager
    def _reading(self, model: Model) -> Iterator[None]:
        """Lets the embeddings take the ids of phrases."""
        given: list[Tensor] = []

        def hide_phrases(_embeddings: object, inputs: tuple[Tensor, ...]) -> Tensor:
            given.append(inputs[0])
            return inputs[0].clamp(max=self.own_size - 1)

        def insert_rows(_embeddings: object, _inputs: object, output: Tensor) -> Tensor:
            ids = given.pop()
            is_phrase = ids >= self.own_size
            rows = self.inputs(ids[is_phrase] - self.own_size) * self._embedding_scale
            return output.index_put((is_phrase,), rows.to(output.dtype))

        embeddings = model.get_input_embeddings()
        with (
            embeddings.register_forward_pre_hook(hide_phrases),
            embeddings.register_forward_hook(insert_rows),
        ):
            yield


def _tensors(model: Model) -> list[tuple[str, Tensor]]:
    return [*model.named_parameters(remove_duplicate=False), *model.named_buffers()]


def _scale_of(embeddings: nn.Embedding, count: int) -> float:
    """Some models multiply each row as they look it up."""
    ids = torch.arange(0, count, 16, device=embeddings.weight.device)
    return float(embeddings(ids).norm() / embeddings.weight[ids].norm())


def _with_lora(model: Model, seed: int) -> Model:
    """Changes `model` in place, and returns what merges the update."""
    is_transposed = any(isinstance(module, Conv1D) for module in model.modules())
    config = peft.LoraConfig(
        r=LORA_RANK, lora_alpha=LORA_RANK, target_modules="all-linear", fan_in_fan_out=is_transposed
    )
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        try:
            return peft.get_peft_model(model, config).eval()
        except ValueError as error:
            raise InputError(f"peft cannot add LoRA to this model: {first_line(error)}") from None
