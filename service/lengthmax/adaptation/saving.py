"""Writing the adapted model as a folder that transformers loads."""

import json
import shutil
from pathlib import Path

from safetensors import SafetensorError
from transformers import GenerationConfig

from lengthmax._common.files import write_atomically
from lengthmax.adaptation.pretrained import Model
from lengthmax.errors import InputError
from lengthmax.huggingface.model_folder import CONFIG

GENERATION_CONFIG = "generation_config.json"
SIDES = ("padding_side", "truncation_side")
LICENSES = ("LICENSE", "LICENCE", "NOTICE", "USE_POLICY")


def save_model(model: Model, folder: Path, suppressed: range) -> None:
    """`generate` will not write the ids in `suppressed`."""
    generation = json.loads(model.generation_config.to_json_string())
    if suppressed:
        generation["suppress_tokens"] = [*generation.get("suppress_tokens", ()), *suppressed]
    # Otherwise transformers may make the settings anew from config.json.
    generation.pop("_from_model_config", None)
    # transformers refuses to save some settings that it loads, and that published models have.
    model.generation_config = GenerationConfig()
    try:
        model.save_pretrained(folder)
    except SafetensorError as error:  # A full disk, for one.
        raise InputError(f"cannot write the model to {folder}: {error}") from None
    _write_json(folder / GENERATION_CONFIG, generation)
    for weights in folder.glob("*.safetensors"):  # safetensors lets only their owner read them.
        shutil.copymode(folder / GENERATION_CONFIG, weights)


def copy_sides(source: Path, folder: Path) -> None:
    """A vocabulary does not store them, and batched generation needs the model's own."""
    own = json.loads((source / CONFIG).read_bytes()) if (source / CONFIG).exists() else {}
    if sides := {name: own[name] for name in SIDES if name in own}:
        _write_json(folder / CONFIG, json.loads((folder / CONFIG).read_bytes()) | sides)


def copy_licenses(source: Path, folder: Path) -> None:
    """Their terms hold for the adapted model too."""
    for path in source.iterdir():
        if path.name.upper().startswith(LICENSES) and path.is_file():
            write_atomically(folder / path.name, path.read_bytes())


def _write_json(path: Path, content: object) -> None:
    write_atomically(path, json.dumps(content, indent=2).encode() + b"\n")
