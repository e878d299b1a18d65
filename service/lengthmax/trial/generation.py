"""What it costs each tokenizer's model to write the same text, a token at a time."""

import time
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import islice
from statistics import median

import torch

from lengthmax._experiments.devices import precision_of
from lengthmax.trial.entrants import Entrant
from lengthmax.trial.findings import Generation
from lengthmax.trial.model import new_model
from lengthmax.trial.settings import TrialSettings

EXCERPTS = 16
EXCERPT_CHARACTERS = 1024
ROUNDS = 3


def measure_generation(
    entrants: Sequence[Entrant],
    passages: Sequence[bytes],
    settings: TrialSettings,
    device: torch.device,
) -> list[Generation]:
    """Each model is made to write the excerpts, so its weights play no part and are untrained."""
    excerpts = list(islice(_excerpts(passages, entrants, settings.context), EXCERPTS))
    models = [new_model(settings, entrant.vocab_size, 0, device) for entrant in entrants]
    texts = [
        [[entrant.separator, *ids.tolist()] for ids in entrant.subject.encode(excerpts).documents]
        for entrant in entrants
    ]
    seconds = [[0.0] * ROUNDS for _ in entrants]
    cache_bytes = [0] * len(entrants)
    for round in range(ROUNDS):
        for excerpt in range(len(excerpts)):
            # The models take turns, so that a busy moment of the machine slows them alike.
            for at, model in enumerate(models):
                start = time.perf_counter()
                size = _write(model, texts[at][excerpt], device)
                seconds[at][round] += time.perf_counter() - start
                cache_bytes[at] += size if round == 0 else 0
    text_bytes = sum(len(excerpt.encode()) for excerpt in excerpts)
    return [
        Generation(text_bytes, sum(len(ids) - 1 for ids in text), median(rounds), size)
        for text, rounds, size in zip(texts, seconds, cache_bytes, strict=True)
    ]


def _excerpts(
    passages: Sequence[bytes], entrants: Sequence[Entrant], context: int
) -> Iterator[str]:
    """From each passage in turn, its next stretch that fits the context with every tokenizer."""
    rests = deque(passage.decode() for passage in passages)
    while rests:
        rest = rests.popleft()
        text = rest[:EXCERPT_CHARACTERS]
        while len(text) > 1 and any(
            len(entrant.subject.encode([text]).documents[0]) > context for entrant in entrants
        ):
            text = text[: len(text) * 9 // 10]
        yield text
        if len(rest) > len(text):
            rests.append(rest[len(text) :])


def _write(model: torch.nn.Module, ids: list[int], device: torch.device) -> int:
    """Predicts each id after the first, as decoding would. Returns the size of the KV cache."""
    cache = None
    with torch.inference_mode(), precision_of(device):
        for id in ids[:-1]:
            output = model(torch.tensor([[id]], device=device), cache=cache)
            output.logits.argmax().item()  # Decoding has to wait for the choice, also on a GPU.
            cache = output.cache
    return sum(layer.keys.nbytes + layer.values.nbytes for layer in cache.layers) if cache else 0
