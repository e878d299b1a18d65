"""The pipelines that tokenizer classes build around the file's vocabulary, in place of its own."""

from collections.abc import Callable
from dataclasses import dataclass

from lengthmax.huggingface import steps
from lengthmax.huggingface.document import Document, Json


@dataclass(frozen=True)
class Source:
    """What a class builds from."""

    stored: Json
    config: Document
    unknown: str

    @property
    def model(self) -> Json:
        model: Json = self.stored["model"]
        return model

    def flag(self, key: str, default: bool) -> bool:
        value = self.config.get(key, bool)
        return default if value is None else value


Rebuild = Callable[[Source], Json]
"""Returns the model and the steps around it, but for the post-processor."""

QWEN2_WORDS = (
    r"(?i:'s|'t|'re|'ve|'m|'ll|'d)|[^\r\n\p{L}\p{N}]?\p{L}+|\p{N}"
    r"| ?[^\s\p{L}\p{N}]+[\r\n]*|\s*[\r\n]+|\s+(?!\S)|\s+"
)
QWEN3_5_WORDS = (
    r"(?i:'s|'t|'re|'ve|'m|'ll|'d)|[^\r\n\p{L}\p{N}]?[\p{L}\p{M}]+|\p{N}"
    r"| ?[^\s\p{L}\p{M}\p{N}]+[\r\n]*|\s*[\r\n]+|\s+(?!\S)|\s+"
)


def gpt2(source: Source) -> Json:
    return {
        "model": steps.bpe(source.model),
        "normalizer": None,
        "pre_tokenizer": steps.byte_level(source.flag("add_prefix_space", False)),
        "decoder": steps.byte_level(),
    }


def gpt_neox(source: Source) -> Json:
    return gpt2(source) | {"normalizer": steps.NFC}


def cohere(source: Source) -> Json:
    built = gpt_neox(source)
    digits = {"type": "Digits", "individual_digits": True}
    return built | {
        "pre_tokenizer": steps.sequence("pretokenizers", digits, built["pre_tokenizer"])
    }


def qwen(words: str, source: Source) -> Json:
    spell = steps.byte_level(source.flag("add_prefix_space", False), regex=False)
    split = steps.sequence("pretokenizers", steps.split({"Regex": words}), spell)
    return gpt_neox(source) | {"pre_tokenizer": split}


def llama(source: Source) -> Json:
    prefix_space = source.flag("add_prefix_space", True)
    where = "always" if source.flag("legacy", False) else "first"
    return {
        "model": steps.bpe(source.model, byte_fallback=True),
        "normalizer": None,
        "pre_tokenizer": steps.metaspace(where if prefix_space else "never", split=False),
        "decoder": steps.byte_fallback_decoder(strip_space=prefix_space),
    }


def gemma(source: Source) -> Json:
    return {
        "model": steps.bpe(source.model, byte_fallback=True, unknown=source.unknown),
        "normalizer": steps.replace(" ", steps.SPACE),
        "pre_tokenizer": steps.split({"String": " "}, "MergedWithPrevious"),
        "decoder": steps.byte_fallback_decoder(strip_space=False),
    }


def bert(source: Source) -> Json:
    return {
        "model": steps.wordpiece(source.model, source.unknown),
        "normalizer": {
            "type": "BertNormalizer",
            "clean_text": True,
            "handle_chinese_chars": source.flag("tokenize_chinese_chars", True),
            "strip_accents": source.config.get("strip_accents", bool),
            "lowercase": source.flag("do_lower_case", True),
        },
        "pre_tokenizer": {"type": "BertPreTokenizer"},
        "decoder": {"type": "WordPiece", "prefix": "##", "cleanup": True},
    }


def t5(source: Source) -> Json:
    return _sentencepiece(source, unknown=2, prefix_space=True)


def xlm_roberta(source: Source) -> Json:
    # In transformers, this class reads a null `add_prefix_space` as false, while Llama's class
    # reads it as its default.
    prefix_space = bool(source.config.content.get("add_prefix_space", True))
    return _sentencepiece(source, unknown=3, prefix_space=prefix_space)


def _sentencepiece(source: Source, unknown: int, prefix_space: bool) -> Json:
    spaces = steps.metaspace("always" if prefix_space else "never")
    return {
        "model": steps.unigram(source.model, unknown),
        "normalizer": _character_map(source.stored["normalizer"]),
        "pre_tokenizer": steps.sequence("pretokenizers", {"type": "WhitespaceSplit"}, spaces),
        "decoder": spaces,
    }


def _character_map(normalizer: Json | None) -> Json | None:
    """SentencePiece's own table is all that is kept of the file's normalizers."""
    parts = (normalizer or {}).get("normalizers")
    for part in parts if isinstance(parts, list) else [normalizer]:
        if isinstance(part, dict) and part.get("type") == "Precompiled":
            return part
    return None
