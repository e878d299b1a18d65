"""What a checkpoint or an output was made from, so that no other run takes it for its own."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from pathlib import Path

from lengthmax.adaptation.settings import AdaptSettings
from lengthmax.adaptation.windows import TrainingText
from lengthmax.errors import InputError

FORMAT_VERSION = 1
"""Of checkpoints, and of the record in an output."""

Origin = dict[str, str]
"""Each thing that decides the result, or its digest, under the name that a user knows it by."""


def origin_of(
    model: Path, text: TrainingText, held_out: Sequence[bytes], settings: AdaptSettings
) -> Origin:
    return {
        "model": _digest(_model_blocks(model)),
        "vocabulary": text.tokenizer.id,
        "text": _digest(ids.tobytes() for ids in text.passages),
        "held-out text": _digest(held_out),
        **{name: str(value) for name, value in asdict(settings).items()},
    }


def check_origin(path: Path, version: object, stored: Origin, origin: Origin) -> None:
    """Refuses to take what lies at `path` for the work of this run if it is not."""
    if version != FORMAT_VERSION:
        cause = "by another release of lengthmax"
    elif changed := [name for name in origin if stored.get(name) != origin[name]]:
        cause = f"by a run that differs in its {' and '.join(changed)}"
    else:
        return
    raise InputError(f"{path} was written {cause}: remove it, or choose another output")


def _model_blocks(folder: Path) -> Iterator[bytes]:
    weights = sorted([*folder.glob("*.safetensors"), *folder.glob("pytorch_model*.bin")])
    for path in (folder / "config.json", *weights):
        with path.open("rb") as file:
            while block := file.read(1 << 20):
                yield block


def _digest(blocks: Iterable[bytes]) -> str:
    content = hashlib.sha256()
    for block in blocks:
        content.update(len(block).to_bytes(8, "big") + block)
    return content.hexdigest()[:16]
