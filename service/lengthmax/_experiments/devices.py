"""Where and how PyTorch computes. Importing this needs PyTorch."""

import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch

from lengthmax.errors import InputError

DAMAGED_CHECKPOINT = (RuntimeError, OSError, EOFError, LookupError, ValueError, pickle.PickleError)
"""What loading one can raise."""


def set_up_device(name: str | None, threads: int | None) -> torch.device:
    """The device of that name or, by default, a GPU if there is one."""
    if threads:
        torch.set_num_threads(threads)
    try:
        device = torch.device(name or ("cuda" if torch.cuda.is_available() else "cpu"))
        torch.ones(1, device=device).item()
    except (RuntimeError, AssertionError, ImportError) as error:  # PyTorch raises each of them
        raise InputError(f"PyTorch cannot use the device {name!r}: {first_line(error)}") from None
    return device


def first_line(error: Exception) -> str:
    """The errors of PyTorch, transformers and peft can run to pages."""
    return str(error).strip().partition("\n")[0][:300]


@contextmanager
def reporting_lack_of_memory(advice: str) -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:  # Only a GPU's allocator has an exception of its own.
        if not (isinstance(error, torch.OutOfMemoryError) or "allocate memory" in str(error)):
            raise
        raise InputError(f"the model does not fit in memory: {advice}") from None


def precision_of(device: torch.device) -> torch.autocast:
    """bfloat16 on a GPU that has it, and float32 elsewhere."""
    is_mixed = device.type == "cuda" and torch.cuda.is_bf16_supported()
    return torch.autocast("cuda" if is_mixed else "cpu", torch.bfloat16, enabled=is_mixed)


def training_precision(device: torch.device) -> torch.autocast:
    """bfloat16 also on a CPU that has instructions for it, which multiply several times as fast."""
    can_tell = device.type == "cpu" and hasattr(torch.cpu, "get_capabilities")
    if can_tell and torch.cpu.get_capabilities().get("avx512_bf16"):
        return torch.autocast("cpu", torch.bfloat16)
    return precision_of(device)


def decode_step(model: Any, ids: list[int], cache: Any) -> Any:
    """Predict what follows `ids`, as decoding would, and return the KV cache that has them."""
    inputs = torch.tensor([ids], device=model.device)
    output = model(inputs, cache=cache, use_cache=True, logits_to_keep=1)
    output.logits[0, -1].argmax().item()  # Decoding has to wait for the choice, also on a GPU.
    return output.cache


def cache_bytes(cache: Any) -> int:
    """A recurrent layer has no keys."""
    layers = getattr(cache, "layers", ())
    parts = (getattr(layer, name, None) for layer in layers for name in ("keys", "values"))
    return sum(part.nbytes for part in parts if part is not None)
