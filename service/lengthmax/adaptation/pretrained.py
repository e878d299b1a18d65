"""Loading a model's folder with transformers: never from the hub, and none of its own code."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from lengthmax.errors import InputError, MissingExtraError
from lengthmax.tokenizer import Tokenizer

try:
    import peft  # noqa: F401  A missing part of the extra should show before any work.
    import torch
    import transformers
    from safetensors import SafetensorError
except ImportError as error:
    raise MissingExtraError.of("Adapting a model", "torch") from error

Model = Any
"""A causal language model. Its parts differ with the architecture, so no type describes it."""

AUTO_LOADER = "AutoTokenizer"
_LOCAL: dict[str, Any] = {"local_files_only": True, "trust_remote_code": False}
_UNREADABLE = (OSError, ValueError, KeyError, RuntimeError, SafetensorError)
_UNLIMITED_POSITIONS = 1 << 30


@contextmanager
def without_progress_bars() -> Iterator[None]:
    """Those of transformers would be drawn across ours."""
    logging = transformers.utils.logging
    were_shown = logging.is_progress_bar_enabled()
    logging.disable_progress_bar()
    try:
        yield
    finally:
        if were_shown:
            logging.enable_progress_bar()


def positions_of(folder: Path) -> int:
    with _reading(folder):
        config = transformers.AutoConfig.from_pretrained(folder, **_LOCAL)
    if getattr(config, "quantization_config", None):
        raise InputError(f"the model in {folder} is quantized: adapt it first, and then quantize")
    if config.is_encoder_decoder:
        raise InputError(f"the model in {folder} has an encoder: only a decoder can be adapted")
    return getattr(config.get_text_config(), "max_position_embeddings", 0) or _UNLIMITED_POSITIONS


def load_model(folder: Path, device: torch.device) -> Model:
    """In the type that it was saved in, and without dropout."""
    with _reading(folder):
        loaded: Any = transformers.AutoModelForCausalLM.from_pretrained(
            folder, dtype="auto", output_loading_info=True, **_LOCAL
        )
    model, loading = loaded
    if missing := sorted(loading["missing_keys"]):  # transformers would make them up.
        raise InputError(f"the model in {folder} lacks weights, such as {missing[0]}")
    return model.to(device).eval().requires_grad_(False)


def check_generates(model: Model) -> None:
    with torch.no_grad():
        output = model(torch.zeros(1, 2, dtype=torch.long, device=model.device), use_cache=True)
    if getattr(output, "cache", None) is None:
        raise InputError(
            f"a model of the type {model.config.model_type} cannot be adapted: "
            "it is not a decoder with a cache"
        )


def architectures_of(folder: Path) -> list[str]:
    return json.loads((folder / "config.json").read_bytes()).get("architectures") or []


def for_inference(model: Model) -> Model:
    """Most CPUs only emulate 16-bit numbers."""
    return model.float() if model.device.type == "cpu" else model


def working_loader(folder: Path, tokenizer: Tokenizer, passages: Sequence[bytes]) -> str:
    """The first way to load the tokenizer in `folder` that gives the ids of `tokenizer`."""
    texts = [*(passage.decode() for passage in passages), *tokenizer.phrases]
    ours = tokenizer.encode_batch(texts, allowed_special="all")
    for name in (AUTO_LOADER, "PreTrainedTokenizerFast"):
        with suppress(*_UNREADABLE, TypeError):
            theirs = getattr(transformers, name).from_pretrained(folder, **_LOCAL)
            if theirs(texts, add_special_tokens=False, verbose=False)["input_ids"] == ours:
                return f"{name}.from_pretrained"
    raise InputError(
        "neither AutoTokenizer nor PreTrainedTokenizerFast gives the ids of this vocabulary "
        "from its export, so transformers could not use the adapted model"
    )


def first_line(error: Exception) -> str:
    """The errors of transformers and peft can run to pages."""
    return str(error).strip().partition("\n")[0][:300]


@contextmanager
def _reading(folder: Path) -> Iterator[None]:
    try:
        yield
    except _UNREADABLE as error:
        reason = first_line(error)
        raise InputError(f"transformers cannot load the model in {folder}: {reason}") from None
