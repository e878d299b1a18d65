"""Where and how PyTorch computes.

This needs PyTorch. If that is missing, the importing module tells the user which extra to install.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

from lengthmax.errors import InputError


def find_device(name: str | None) -> torch.device:
    """The device of that name or, by default, a GPU if there is one."""
    try:
        device = torch.device(name or ("cuda" if torch.cuda.is_available() else "cpu"))
        torch.ones(1, device=device).item()
    except (RuntimeError, AssertionError, ImportError) as error:  # PyTorch raises each of them
        reason = str(error).partition("\n")[0][:200]
        raise InputError(f"PyTorch cannot use the device {name!r}: {reason}") from None
    return device


def use_threads(threads: int | None) -> None:
    if threads:
        torch.set_num_threads(threads)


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
