"""What it costs the original and the adapted model to read and write the same text."""

import time
from collections.abc import Sequence
from typing import Any

import torch

from lengthmax._common.pace import OnProgress
from lengthmax.adaptation.excerpts import Excerpt
from lengthmax.adaptation.pretrained import Model
from lengthmax.adaptation.results import Timing
from lengthmax.adaptation.settings import Use
from lengthmax.tokenizer import Tokenizer

EXCERPTS = 8
ROUNDS = 2


def measure_timings(
    models: tuple[Model, Model],
    tokenizer: Tokenizer,
    excerpts: Sequence[Excerpt],
    use: Use,
    on_progress: OnProgress,
) -> tuple[Timing, Timing]:
    """Both are made to write the real continuation. Each excerpt counts with its fastest round."""
    timed = excerpts[:EXCERPTS]
    rounds: tuple[list[list[Timing]], list[list[Timing]]] = [], []
    for done, excerpt in enumerate(timed):
        on_progress("time", done / len(timed), "prefill and generation")
        own = Excerpt(tokenizer.expand(excerpt.prompt), tokenizer.expand(excerpt.continuation))
        texts = own, excerpt if use == "generation" else Excerpt(excerpt.prompt, own.continuation)
        # The models take turns, so that a busy moment of the machine slows them alike.
        turns = [list(map(_complete, models, texts)) for _ in range(ROUNDS)]
        for at, of_model in enumerate(rounds):
            of_model.append([turn[at] for turn in turns])
    return _total(rounds[0]), _total(rounds[1])


def _complete(model: Model, excerpt: Excerpt) -> Timing:
    def predict(ids: list[int], cache: Any) -> Any:
        inputs = torch.tensor([ids], device=model.device)
        output = model(inputs, cache=cache, use_cache=True, logits_to_keep=1)
        output.logits[0, -1].argmax().item()  # Decoding has to wait for the choice, also on a GPU.
        return output.cache

    with torch.inference_mode():
        start = time.perf_counter()
        cache = predict(excerpt.prompt, None)
        read, size = time.perf_counter(), _cache_bytes(cache)
        for id in excerpt.continuation:
            cache = predict([id], cache)
        written = time.perf_counter()
    return Timing(
        len(excerpt.prompt), read - start, len(excerpt.continuation), written - read, size
    )


def _cache_bytes(cache: Any) -> int:
    """A recurrent layer has no keys."""
    layers = getattr(cache, "layers", ())
    parts = (getattr(layer, name, None) for layer in layers for name in ("keys", "values"))
    return sum(part.nbytes for part in parts if part is not None)


def _total(excerpts: list[list[Timing]]) -> Timing:
    return Timing(
        sum(rounds[0].prompt_tokens for rounds in excerpts),
        sum(min(timing.prefill_seconds for timing in rounds) for rounds in excerpts),
        sum(rounds[0].generated_tokens for rounds in excerpts),
        sum(min(timing.generation_seconds for timing in rounds) for rounds in excerpts),
        sum(rounds[0].kv_cache_bytes for rounds in excerpts),
    )
