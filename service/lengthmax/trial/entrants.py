"""The tokenizers of a trial, each with the trial's texts as its ids."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lengthmax._common.files import atomic_writer, write_atomically
from lengthmax.errors import InputError
from lengthmax.evaluation.subject import Ids, LengthmaxSubject, Subject, lengthmax_sizes
from lengthmax.tokenizer import Tokenizer
from lengthmax.training import train
from lengthmax.trial.folder import TrialFolder, digest
from lengthmax.trial.settings import TrialSettings
from lengthmax.trial.texts import Texts


@dataclass(frozen=True)
class Entrant:
    subject: Subject
    training: Ids
    held_out: Ids
    key: str
    """A digest of the tokenizer and of both texts."""

    @property
    def separator(self) -> int:
        """The id after each passage, which also starts the held-out text."""
        return self.subject.separator

    @property
    def vocab_size(self) -> int:
        return self.separator + 1


def enter(subject: Subject, texts: Texts, settings: TrialSettings, folder: TrialFolder) -> Entrant:
    held_out = subject.encode_joined(texts.held_out)
    content = hashlib.sha256(repr(subject.tokens).encode() + held_out.tobytes()).hexdigest()
    key = digest(texts.training_key, subject.vocabulary_id, content)
    path = folder.file("ids", key, ".uint32")
    if not path.exists():
        with atomic_writer(path) as file:
            for batch in texts.training.batches():
                file.write(subject.encode_joined(batch.texts).tobytes())
    training = np.memmap(path, dtype=np.uint32, mode="r")
    if len(training) <= settings.context:
        raise InputError(
            f"{subject.name} makes {len(training):,} tokens of the training text, "
            f"which do not fill a context of {settings.context:,}: give more text"
        )
    return Entrant(subject, training, held_out, key)


def preset_vocabulary(texts: Texts, size: int, folder: TrialFolder, threads: int | None) -> Subject:
    path = folder.file("vocabulary", digest(texts.training_key, size), ".json")
    if not path.exists():
        # Training can only warn of too little text. That is ignored, because the findings show the
        # vocabulary's size.
        train(
            texts.training,
            vocab_size=size,
            preset="model",
            output=path,
            threads=threads,
            on_warning=lambda _: None,
        )
    return LengthmaxSubject("preset model", Tokenizer.load(path))


def bpe_baselines(texts: Texts, beside: Sequence[Subject], folder: TrialFolder) -> list[Subject]:
    """Word BPE at the size of each lengthmax vocabulary."""
    from lengthmax.evaluation.baselines import train_bpe
    from lengthmax.evaluation.peers import load_peer

    sizes = lengthmax_sizes(beside)
    baselines = []
    for size in sizes:
        path = folder.file("bpe", digest(texts.training_key, size), ".json")
        if not path.exists():
            bpe = train_bpe(map(bytes.decode, texts.training.documents()), size)
            write_atomically(path, bpe.to_str().encode())
        baseline = load_peer(path)
        baseline.name = "word BPE" + (f" {size:,}" if len(sizes) > 1 else "")
        baselines.append(baseline)
    return baselines
