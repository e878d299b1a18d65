"""The model of a trial, transformers' GPT-NeoX, and what it costs to generate with it."""

import time
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import islice
from statistics import median
from typing import Any

import torch
from transformers import GPTNeoXConfig, GPTNeoXForCausalLM

from lengthmax._experiments.devices import cache_bytes, decode_step, precision_of
from lengthmax.trial.arms import Arm
from lengthmax.trial.findings import Generation
from lengthmax.trial.hyperparameters import TrialSettings

GPT2_WIDTH = 768
WEIGHT_DECAY = 0.1

TIMED_EXCERPTS = 16
EXCERPT_CHARACTERS = 1024
TIMING_ROUNDS = 3


def new_model(
    settings: TrialSettings, vocab_size: int, seed: int, device: torch.device
) -> GPTNeoXForCausalLM:
    """Without dropout, so that the seed and the step fix all that is random."""
    config = GPTNeoXConfig(
        vocab_size=vocab_size,
        max_position_embeddings=settings.context,
        hidden_size=settings.width,
        intermediate_size=4 * settings.width,
        num_hidden_layers=settings.layers,
        num_attention_heads=settings.heads,
        rope_parameters={"rope_type": "default", "rope_theta": 1e4, "partial_rotary_factor": 1.0},
        use_parallel_residual=False,
        # About GPT-2's 0.02 at its width. A narrow model learns much faster from larger weights.
        initializer_range=0.5 / settings.width**0.5,
        bos_token_id=None,
        eos_token_id=None,
    )
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        model = GPTNeoXForCausalLM(config)
    model.to(device)
    return model


def new_optimizer(model: GPTNeoXForCausalLM, settings: TrialSettings) -> torch.optim.AdamW:
    """Each group of parameters has its rate after the warm-up under `full_lr`."""
    # An embedding's best rate does not fall with the width, as that of the other matrices does.
    boost = max(GPT2_WIDTH / settings.width, 1)
    named = list(model.named_parameters())
    vectors = [weights for _, weights in named if weights.dim() == 1]
    matrices = [weights for name, weights in named if weights.dim() > 1 and ".layers." in name]
    embeddings = [model.get_input_embeddings().weight, model.get_output_embeddings().weight]
    rate = settings.learning_rate
    groups: list[dict[str, Any]] = [
        {"params": embeddings, "full_lr": rate * boost, "weight_decay": WEIGHT_DECAY / boost},
        {"params": matrices, "full_lr": rate, "weight_decay": WEIGHT_DECAY},
        {"params": vectors, "full_lr": rate, "weight_decay": 0.0},
    ]
    return torch.optim.AdamW(groups, betas=(0.9, 0.99), fused=True)


def measure_generation(
    arms: Sequence[Arm],
    passages: Sequence[bytes],
    settings: TrialSettings,
    device: torch.device,
) -> list[Generation]:
    """Each model is made to write the excerpts, so its weights play no part and are untrained."""
    excerpts = list(islice(_excerpts(passages, arms, settings.context), TIMED_EXCERPTS))
    models = [new_model(settings, arm.vocab_size, 0, device) for arm in arms]
    texts = [
        [[arm.subject.separator, *ids.tolist()] for ids in arm.subject.encode(excerpts).documents]
        for arm in arms
    ]
    seconds = [[0.0] * TIMING_ROUNDS for _ in arms]
    caches = [0] * len(arms)
    for round in range(TIMING_ROUNDS):
        for excerpt in range(len(excerpts)):
            # The models take turns, so that a busy moment of the machine slows them alike.
            for at, model in enumerate(models):
                start = time.perf_counter()
                size = _generate(model, texts[at][excerpt])
                seconds[at][round] += time.perf_counter() - start
                caches[at] += size if round == 0 else 0
    text_bytes = sum(len(excerpt.encode()) for excerpt in excerpts)
    return [
        Generation(text_bytes, sum(len(ids) - 1 for ids in text), median(rounds), size)
        for text, rounds, size in zip(texts, seconds, caches, strict=True)
    ]


def _excerpts(passages: Sequence[bytes], arms: Sequence[Arm], context: int) -> Iterator[str]:
    """From each passage in turn, its next stretch that fits the context with every tokenizer."""
    rests = deque(passage.decode() for passage in passages)
    while rests:
        rest = rests.popleft()
        text = rest[:EXCERPT_CHARACTERS]
        while len(text) > 1 and any(
            len(arm.subject.encode([text]).documents[0]) > context for arm in arms
        ):
            text = text[: len(text) * 9 // 10]
        yield text
        if len(rest) > len(text):
            rests.append(rest[len(text) :])


def _generate(model: GPTNeoXForCausalLM, ids: list[int]) -> int:
    """Predicts each id after the first, as decoding would. Returns the size of the KV cache."""
    cache = None
    with torch.inference_mode(), precision_of(model.device):
        for id in ids[:-1]:
            cache = decode_step(model, [id], cache)
    return cache_bytes(cache)
