"""The paper's three baselines, trained on the spot with their libraries' usual settings."""

import io
from collections.abc import Callable, Iterable, Iterator

from lengthmax.corpus import Corpus
from lengthmax.errors import InputError, LengthmaxError, MissingExtraError
from lengthmax.evaluation.peers import HuggingFaceSubject, SentencePieceSubject
from lengthmax.evaluation.subject import Subject

try:
    import sentencepiece
    from tokenizers import Tokenizer, decoders, models, pre_tokenizers, trainers
except ImportError as error:
    raise MissingExtraError.of("Training baselines", "eval") from error

# SentencePiece skips longer sentences, and holds all that it samples in memory.
_SENTENCE_CHARACTERS = 2_000
_MAX_SENTENCES = 2_000_000


def train_baseline(kind: str, corpus: Corpus, vocab_size: int) -> Subject:
    """Train a "bpe", "wordpiece" or "sentencepiece" tokenizer on `corpus`, to compare with.

    With little text it has fewer tokens than asked. These trainers hold their counts in memory, so
    give them a sample of a large corpus. Needs the `eval` extra. Another `kind` is an `InputError`.
    """
    if kind not in _TRAINERS:
        raise InputError(f"unknown baseline {kind!r}: choose from {', '.join(_TRAINERS)}")
    failures: list[Exception] = []

    def texts() -> Iterator[str]:
        # These trainers would wrap a reader's error in one of their own, or swallow it.
        try:
            for batch in corpus.batches():
                yield from map(bytes.decode, batch.texts)
        except (LengthmaxError, OSError) as error:
            failures.append(error)

    try:
        return _TRAINERS[kind](texts(), vocab_size)
    finally:
        if failures:
            raise failures[0]


def train_bpe(texts: Iterable[str], vocab_size: int, *, cross_word: bool = False) -> Tokenizer:
    """Byte-level BPE. With `cross_word` its tokens may span words, and it trains very slowly."""
    tokenizer = Tokenizer(models.BPE())
    tokenizer.pre_tokenizer = pre_tokenizers.ByteLevel(
        add_prefix_space=False, use_regex=not cross_word
    )
    tokenizer.decoder = decoders.ByteLevel()
    trainer = trainers.BpeTrainer(
        vocab_size=vocab_size,
        min_frequency=2,
        max_token_length=64 if cross_word else None,
        initial_alphabet=pre_tokenizers.ByteLevel.alphabet(),
        show_progress=False,
    )
    tokenizer.train_from_iterator(texts, trainer)
    return tokenizer


def _wordpiece(texts: Iterable[str], vocab_size: int) -> Subject:
    tokenizer = Tokenizer(models.WordPiece(unk_token="[UNK]"))
    tokenizer.pre_tokenizer = pre_tokenizers.BertPreTokenizer()
    tokenizer.decoder = decoders.WordPiece()
    trainer = trainers.WordPieceTrainer(
        vocab_size=vocab_size, min_frequency=2, special_tokens=["[UNK]"], show_progress=False
    )
    tokenizer.train_from_iterator(texts, trainer)
    return HuggingFaceSubject("WordPiece", tokenizer)


def _sentencepiece(texts: Iterable[str], vocab_size: int) -> Subject:
    model = io.BytesIO()
    try:
        sentencepiece.SentencePieceTrainer.train(
            sentence_iterator=_sentences(texts),
            model_writer=model,
            vocab_size=vocab_size,
            hard_vocab_limit=False,
            input_sentence_size=_MAX_SENTENCES,
            max_sentence_length=4 * _SENTENCE_CHARACTERS,
            minloglevel=2,
            # Lossless, as the tokenizers it is set beside are.
            byte_fallback=True,
            normalization_rule_name="identity",
            remove_extra_whitespaces=False,
            allow_whitespace_only_pieces=True,
        )
    except (RuntimeError, ValueError) as error:
        raise InputError(f"SentencePiece could not be trained: {error}") from error
    return SentencePieceSubject("SentencePiece", model.getvalue())


def _sentences(texts: Iterable[str]) -> Iterator[str]:
    for text in texts:
        for line in text.splitlines():
            for start in range(0, len(line), _SENTENCE_CHARACTERS):
                yield line[start : start + _SENTENCE_CHARACTERS]


_TRAINERS: dict[str, Callable[[Iterable[str], int], Subject]] = {
    "bpe": lambda texts, size: HuggingFaceSubject("word BPE", train_bpe(texts, size)),
    "wordpiece": _wordpiece,
    "sentencepiece": _sentencepiece,
}
