"""One pass over a corpus that feeds every tokenizer the same clean and noisy text."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from lengthmax._experiments.passages import PassageSample, cut_into_passages
from lengthmax.corpus import Corpus
from lengthmax.errors import InputError
from lengthmax.evaluation.measures import (
    HEAD,
    TokenCounts,
    TokenFeatures,
    add_noise,
    broken_joins,
    fit_zipf,
    prompts_and_wholes,
    rank_frequency,
)
from lengthmax.evaluation.ngram import ngram_scores
from lengthmax.evaluation.report import Compression, Noise, Report, Result, Saving, TextSize
from lengthmax.evaluation.subject import Subject

MAX_ORDER = 8
SAMPLE_BYTES = 8_000_000
TRAINING_BYTES = 64_000_000
_BATCH_BYTES = 1 << 20
_NOISE_SEED = 0


def evaluate(
    corpus: Corpus,
    subjects: Sequence[Subject],
    *,
    noise_rate: float = 0.03,
    ngram_order: int = 4,
    training: Corpus | None = None,
    on_progress: Callable[[float, int], None] = lambda share, size: None,
) -> Report:
    """Measure each of `subjects` on `corpus`: tokens per word, coverage, and more.

    Args:
        noise_rate: The share of characters that the noise test replaces. Zero skips the test.
        ngram_order: The order of the n-gram model that scores each tokenizer's ids, at most 8.
            Zero skips it, which saves much memory.
        training: The text that the n-gram model learns from. By default, most of `corpus`.
        on_progress: Receives the share of the files that are finished, and the bytes read so far.

    Raises:
        InputError: A setting is out of range, or the corpus has no text or cannot be read.

    >>> from lengthmax import Tokenizer
    >>> from lengthmax.evaluation import LengthmaxSubject
    >>> subject = LengthmaxSubject("mine", Tokenizer.from_tokens(["one of the", " best"]))
    >>> report = evaluate(Corpus.from_texts(["one of the best"]), [subject])
    >>> report.tokenizers[0].total.tokens_per_word
    0.5
    """
    if not 0 <= noise_rate <= 1:
        raise InputError(f"the noise rate must be from 0 to 1, not {noise_rate}")
    if not 0 <= ngram_order <= MAX_ORDER:
        raise InputError(f"the n-gram order must be from 0 to {MAX_ORDER}, not {ngram_order}")
    accumulators = [_Accumulator(subject) for subject in subjects]
    sample = PassageSample(SAMPLE_BYTES)
    random = np.random.default_rng(_NOISE_SEED)
    files: dict[str, TextSize] = {}
    total = TextSize()
    noisy_bytes = 0
    parts = corpus.by_file()
    for finished, (file, part) in enumerate(parts):
        files.setdefault(file, TextSize())
        for texts in _batches(part):
            noisy = [add_noise(text, noise_rate, random) for text in texts] if noise_rate else []
            for accumulator in accumulators:
                accumulator.add(file, texts, noisy)
            sample.add(cut_into_passages(map(str.encode, texts)))
            size = _size(texts)
            files[file] += size
            total += size
            noisy_bytes += sum(len(text.encode()) for text in noisy)
            on_progress(finished / len(parts), total.bytes)
    if not total.words:
        raise InputError("there is no text to evaluate on")

    pairs = prompts_and_wholes(sample.passages())
    results = [accumulator.result(files, total, noisy_bytes, pairs) for accumulator in accumulators]
    notes = [
        f"{result.name} does not decode to the exact text, so its count leaves out what it drops."
        for result in results
        if not result.lossless
    ]
    if ngram_order:
        training_sample = PassageSample.of(training, TRAINING_BYTES) if training else None
        if scores := ngram_scores(subjects, ngram_order, sample, training_sample):
            results = [replace(r, ngram=score) for r, score in zip(results, scores, strict=True)]
        elif training:
            notes.append("There is no n-gram figure: all the training text is also being measured.")
    on_progress(1, total.bytes)
    return Report(total, files, noise_rate, results, _savings(results), notes)


class _Accumulator:
    """What has been counted of one tokenizer so far."""

    def __init__(self, subject: Subject) -> None:
        self._subject = subject
        features = TokenFeatures(subject)
        self._clean, self._noisy = TokenCounts(features), TokenCounts(features)
        self._tokens_by_file: Counter[str] = Counter()
        self._lossless = True

    def add(self, file: str, texts: list[str], noisy_texts: list[str]) -> None:
        encoded = self._subject.encode(texts)
        self._clean.add(encoded)
        self._tokens_by_file[file] += sum(map(len, encoded.documents))
        self._lossless = self._lossless and self._subject.decodes_exactly(encoded, texts)
        if noisy_texts:
            self._noisy.add(self._subject.encode(noisy_texts))

    def result(
        self,
        files: dict[str, TextSize],
        total: TextSize,
        noisy_bytes: int,
        prompts_and_wholes: Sequence[tuple[str, str]],
    ) -> Result:
        subject, clean, noisy = self._subject, self._clean, self._noisy
        if not clean.tokens:
            raise InputError(f"{subject.name} makes no tokens of this text")
        by_frequency = np.argsort(-clean.uses, kind="stable")[: np.count_nonzero(clean.uses)]
        ranked = clean.uses[by_frequency]
        head = ranked[:HEAD] / clean.tokens
        noise = None
        if noisy.tokens:
            increase = noisy.tokens / clean.tokens - 1
            noise = Noise(noisy.tokens, increase, noisy.fallback(noisy_bytes))
        return Result(
            name=subject.name,
            library=subject.library,
            vocabulary_id=subject.vocabulary_id,
            vocab_size=len(subject.tokens),
            lossless=self._lossless,
            total=Compression.of(clean.tokens, total),
            by_file={
                file: Compression.of(self._tokens_by_file[file], size)
                for file, size in files.items()
            },
            entries_used=len(ranked),
            vocabulary_use=len(ranked) / len(subject.tokens),
            fallback=clean.fallback(total.bytes),
            noise=noise,
            composition_of_entries=clean.composition_of_entries(),
            composition_of_text=clean.composition_of_text(),
            zipf=fit_zipf(ranked),
            top_50_variance=float(head.var()),
            top_50=[
                (subject.tokens[id].decode(errors="backslashreplace"), float(share))
                for id, share in zip(by_frequency[:HEAD], head, strict=True)
            ],
            rank_frequency=rank_frequency(ranked),
            ngram=None,
            joins=broken_joins(subject, prompts_and_wholes),
            cut_words=clean.cut_words(),
        )


def _savings(results: list[Result]) -> list[Saving]:
    """Our vocabularies against each peer or, with no peer, against the first of them.

    A model's tokenizer is a peer, unless there is no Length-MAX vocabulary.
    """
    ours = [result for result in results if result.library == "lengthmax"]
    ours = ours or [result for result in results if result.vocabulary_id]
    references = [result for result in results if result not in ours] or ours[:1]
    return [Saving.of(our, other) for our in ours for other in references if our is not other]


def _batches(corpus: Corpus) -> Iterator[list[str]]:
    """Whole documents, so that the counts are exactly those of encoding each one."""
    batch: list[str] = []
    size = 0
    for document in corpus.documents():
        batch.append(document.decode())
        size += len(document)
        if size >= _BATCH_BYTES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _size(texts: list[str]) -> TextSize:
    return TextSize(
        documents=len(texts),
        bytes=sum(len(text.encode()) for text in texts),
        characters=sum(map(len, texts)),
        words=sum(len(text.split()) for text in texts),
    )
