"""Loading and saving a model's folder with transformers: no hub, and none of the model's code."""

import json
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import torch
import transformers
from safetensors import SafetensorError

from lengthmax._common.files import write_atomically
from lengthmax._experiments.devices import first_line
from lengthmax.adaptation.output import write_json
from lengthmax.errors import InputError
from lengthmax.huggingface.document import Document, Json
from lengthmax.huggingface.model_folder import CONFIG
from lengthmax.tokenizer import Tokenizer

Model = Any
"""A causal language model. Its parts differ with the architecture, so no type describes it."""

_LOCAL: dict[str, Any] = {"local_files_only": True, "trust_remote_code": False}
_UNREADABLE = (OSError, ValueError, KeyError, RuntimeError, SafetensorError)
_UNLIMITED_POSITIONS = 1 << 30

GENERATION_CONFIG = "generation_config.json"
SIDES = ("padding_side", "truncation_side")
LICENSES = ("LICENSE", "LICENCE", "NOTICE", "USE_POLICY")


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
    return _read_json(folder / "config.json").get("architectures") or []


def for_inference(model: Model) -> Model:
    """Most CPUs only emulate 16-bit numbers."""
    return model.float() if model.device.type == "cpu" else model


def working_loader(folder: Path, tokenizer: Tokenizer, passages: Sequence[bytes]) -> str:
    """The first way to load the tokenizer in `folder` that gives the ids of `tokenizer`."""
    texts = [*(passage.decode() for passage in passages), *tokenizer.phrases]
    ours = tokenizer.encode_batch(texts, allowed_special="all")
    for name in ("AutoTokenizer", "PreTrainedTokenizerFast"):
        with suppress(*_UNREADABLE, TypeError):
            theirs = getattr(transformers, name).from_pretrained(folder, **_LOCAL)
            if theirs(texts, add_special_tokens=False, verbose=False)["input_ids"] == ours:
                return f"{name}.from_pretrained"
    raise InputError(
        "neither AutoTokenizer nor PreTrainedTokenizerFast gives the ids of this vocabulary "
        "from its export, so transformers could not use the adapted model"
    )


@contextmanager
def _reading(folder: Path) -> Iterator[None]:
    try:
        yield
    except _UNREADABLE as error:
        reason = first_line(error)
        raise InputError(f"transformers cannot load the model in {folder}: {reason}") from None


def save_model(model: Model, folder: Path, suppressed: range) -> None:
    """`generate` will not write the ids in `suppressed`."""
    generation = json.loads(model.generation_config.to_json_string())
    if suppressed:
        generation["suppress_tokens"] = [*generation.get("suppress_tokens", ()), *suppressed]
    # Otherwise transformers may make the settings anew from config.json.
    generation.pop("_from_model_config", None)
    # transformers refuses to save some settings that it loads, and that published models have.
    model.generation_config = transformers.GenerationConfig()
    try:
        model.save_pretrained(folder)
    except SafetensorError as error:  # A full disk, for one.
        raise InputError(f"cannot write the model to {folder}: {error}") from None
    write_json(folder / GENERATION_CONFIG, generation)
    for weights in folder.glob("*.safetensors"):  # safetensors lets only their owner read them.
        shutil.copymode(folder / GENERATION_CONFIG, weights)


def copy_sides(source: Path, folder: Path) -> None:
    """A vocabulary does not store them, and batched generation needs the model's own."""
    own = _read_json(source / CONFIG) if (source / CONFIG).exists() else {}
    if sides := {name: own[name] for name in SIDES if name in own}:
        write_json(folder / CONFIG, _read_json(folder / CONFIG) | sides)


def copy_licenses(source: Path, folder: Path) -> None:
    """Their terms hold for the adapted model too."""
    for path in source.iterdir():
        if path.name.upper().startswith(LICENSES) and path.is_file():
            write_atomically(folder / path.name, path.read_bytes())


def _read_json(path: Path) -> Json:
    return Document.parse(path.name, path.read_bytes()).content
