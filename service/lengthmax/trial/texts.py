"""Dividing a corpus into the text that models learn from and the text that scores them."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path

from lengthmax.corpus import Corpus
from lengthmax.errors import InputError
from lengthmax.evaluation.passages import (
    RANKS,
    SHARE_HELD_OUT,
    Sample,
    first_bytes,
    passages_of,
    rank,
)
from lengthmax.files import atomic_writer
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
    sample = Sample.of(corpus, settings.held_out_bytes)
    if not sample.bytes_seen:
        raise InputError("there is no text to train on")
    if held_out is None:
        scored = first_bytes(sample.passages(), SHARE_HELD_OUT * sample.bytes_seen)
    elif not (scored := Sample.of(held_out, settings.held_out_bytes).passages()):
        raise InputError("there is no held-out text")

    # From the high ranks, since the held-out passages are the lowest.
    lowest_rank = RANKS * (1 - settings.training_bytes / sample.bytes_seen)
    excluded = set(scored)
    content, size = hashlib.sha256(), 0
    written = folder.file("text", digest(), ".jsonl")  # Each trial writes it anew.
    with atomic_writer(written) as file:
        for passage in passages_of(corpus):
            if rank(passage) >= lowest_rank and passage not in excluded:
                line = json.dumps({"text": passage.decode()}, ensure_ascii=False).encode() + b"\n"
                file.write(line)
                content.update(line)
                size += len(passage)
        if not size and lowest_rank > 0:
            raise InputError("the sample of text to train on is empty: raise --training-bytes")
        if not size:
            raise InputError("no text is left to train on once some is held out: give more of it")
    return Texts(scored, written, size, content.hexdigest()[:16])
