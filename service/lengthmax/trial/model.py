"""The model of a trial: a GPT with rotary positions, which transformers has as GPT-NeoX."""

from typing import Any

from lengthmax.errors import MissingExtraError
from lengthmax.trial.settings import TrialSettings

try:
    import torch
    from transformers import GPTNeoXConfig, GPTNeoXForCausalLM
except ImportError as error:
    raise MissingExtraError.of("A trial", "torch") from error

GPT2_WIDTH = 768
WEIGHT_DECAY = 0.1
TO_SAVE_MEMORY = "lower --micro-batch, or choose a smaller model"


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
