"""What a trial starts from: its texts, its tokenizers and their ids, all kept in one folder."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lengthmax._common.files import atomic_writer, write_atomically
from lengthmax._experiments.passages import held_out_split
from lengthmax._experiments.reports import OnProgress
from lengthmax.corpus import Corpus
from lengthmax.errors import InputError
from lengthmax.evaluation.subject import Ids, LengthmaxSubject, Subject, lengthmax_sizes
from lengthmax.tokenizer import Tokenizer
from lengthmax.training import train
from lengthmax.trial.hyperparameters import TrialSettings

FORMAT_VERSION = 1


def _digest(*facts: object) -> str:
    return hashlib.sha256(json.dumps([FORMAT_VERSION, *facts]).encode()).hexdigest()[:16]


def checkpoint_file(folder: Path, kind: str, suffix: str, *facts: object) -> Path:
    """A file that is named after all the `facts` that decide its content.

    So a trial with another seed or one more tokenizer reuses what it can, and overwrites nothing.
    Readers of a corpus know such names, and pass over them.
    """
    return folder / f"trial-{kind}-{_digest(*facts)}{suffix}"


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


def divide(corpus: Corpus, held_out: Corpus | None, settings: TrialSettings, folder: Path) -> Texts:
    """Without `held_out`, a sample of `corpus` is set aside. No copy of it is trained on."""
    sizes = settings.held_out_bytes, settings.training_bytes
    content, size = hashlib.sha256(), 0
    written = checkpoint_file(folder, "text", ".jsonl")  # Each trial writes it anew.
    with (
        held_out_split(corpus, held_out, *sizes, folder) as (scored, training),
        atomic_writer(written) as file,
    ):
        for passage in training:
            line = json.dumps({"text": passage.decode()}, ensure_ascii=False).encode() + b"\n"
            file.write(line)
            content.update(line)
            size += len(passage)
    return Texts(scored, written, size, content.hexdigest()[:16])


@dataclass(frozen=True)
class Arm:
    """One tokenizer of the experiment, with the texts as its ids."""

    subject: Subject
    training: Ids
    held_out: Ids
    key: str
    """A digest of the tokenizer and of both texts."""

    @property
    def vocab_size(self) -> int:
        """With the separator, which follows each passage and starts the held-out text."""
        return self.subject.separator + 1


def prepare_arms(
    given: Sequence[Subject],
    baseline: bool,
    texts: Texts,
    settings: TrialSettings,
    folder: Path,
    threads: int | None,
    on_progress: OnProgress,
) -> list[Arm]:
    """For the tokenizers that are `given`, and for those that the trial trains itself."""
    subjects = list(given)
    if not any(subject.library == "lengthmax" for subject in subjects):
        size = len(subjects[0].tokens) if subjects else settings.vocab_size
        on_progress("vocabulary", 0, f"{size:,} tokens, with the model preset")
        subjects.insert(0, _preset_vocabulary(texts, size, folder, threads))
    if baseline:
        on_progress("baseline", 0, "word BPE")
        subjects += _bpe_baselines(texts, subjects, folder)
    on_progress("encode", 0, f"{texts.training_bytes / 1e6:,.1f} MB")
    return [_encode(subject, texts, settings, folder) for subject in subjects]


def _encode(subject: Subject, texts: Texts, settings: TrialSettings, folder: Path) -> Arm:
    held_out = subject.encode_joined(texts.held_out)
    content = hashlib.sha256(repr(subject.tokens).encode() + held_out.tobytes()).hexdigest()
    facts = texts.training_key, subject.vocabulary_id, content
    path = checkpoint_file(folder, "ids", ".uint32", *facts)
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
    return Arm(subject, training, held_out, _digest(*facts))


def _preset_vocabulary(texts: Texts, size: int, folder: Path, threads: int | None) -> Subject:
    path = checkpoint_file(folder, "vocabulary", ".json", texts.training_key, size)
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


def _bpe_baselines(texts: Texts, beside: Sequence[Subject], folder: Path) -> list[Subject]:
    """Word BPE at the size of each lengthmax vocabulary."""
    from lengthmax.evaluation.baselines import train_bpe
    from lengthmax.evaluation.peers import load_peer

    sizes = lengthmax_sizes(beside)
    baselines = []
    for size in sizes:
        path = checkpoint_file(folder, "bpe", ".json", texts.training_key, size)
        if not path.exists():
            bpe = train_bpe(map(bytes.decode, texts.training.documents()), size)
            write_atomically(path, bpe.to_str().encode())
        baseline = load_peer(path)
        baseline.name = "word BPE" + (f" {size:,}" if len(sizes) > 1 else "")
        baselines.append(baseline)
    return baselines
