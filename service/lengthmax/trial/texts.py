"""Dividing a corpus into the text that models learn from and the text that scores them."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path

from lengthmax._common.files import atomic_writer
from lengthmax.corpus import Corpus
from lengthmax.evaluation.passages import set_aside
from lengthmax.trial.folder import TrialFolder, digest
from lengthmax.trial.settings import TrialSettings


@dataclass(frozen=True)
class Texts:
    held_out: list[bytes]
    training_file: Path
    training_bytes: int
    training_key: str
    """A digest of the training text."""

    @property
    def training(self) -> Corpus:
        return Corpus(self.training_file)

    @property
    def held_out_bytes(self) -> int:
        return sum(map(len, self.held_out))


def divide(
    corpus: Corpus, held_out: Corpus | None, settings: TrialSettings, folder: TrialFolder
) -> Texts:
    """Without `held_out`, a sample of `corpus` is set aside. No copy of it is trained on."""
    scored, training = set_aside(corpus, held_out, settings.held_out_bytes, settings.training_bytes)
    content, size = hashlib.sha256(), 0
    written = folder.file("text", digest(), ".jsonl")  # Each trial writes it anew.
    with atomic_writer(written) as file:
        for passage in training:
            line = json.dumps({"text": passage.decode()}, ensure_ascii=False).encode() + b"\n"
            file.write(line)
            content.update(line)
            size += len(passage)
    return Texts(scored, written, size, content.hexdigest()[:16])
