"""The results of an evaluation. Field names are the keys of the JSON output."""

from dataclasses import astuple, dataclass
from operator import add

from lengthmax._experiments.reports import as_json

FORMAT_VERSION = 1


@dataclass(frozen=True)
class TextSize:
    """How much text was measured. Characters are Unicode code points."""

    documents: int = 0
    bytes: int = 0
    characters: int = 0
    #: Separated by white space.
    words: int = 0

    def __add__(self, other: "TextSize") -> "TextSize":
        return TextSize(*map(add, astuple(self), astuple(other)))


@dataclass(frozen=True)
class Compression:
    """How many tokens a text took. A ratio is None if the text has no characters, or no words."""

    tokens: int
    tokens_per_character: float | None
    tokens_per_word: float | None

    @classmethod
    def of(cls, tokens: int, size: TextSize) -> "Compression":
        """The ratios for a text of `size` that took `tokens` tokens."""
        return cls(
            tokens,
            tokens / size.characters if size.characters else None,
            tokens / size.words if size.words else None,
        )


@dataclass(frozen=True)
class Fallback:
    """How often a tokenizer had no good token for the text."""

    #: Share of tokens that are "unknown" or hold part of a character: the paper's OOV rate.
    byte_fallback_rate: float
    #: Share of the text's bytes that no such token carries.
    coverage: float
    #: Share of tokens that are one byte long.
    single_byte_rate: float


@dataclass(frozen=True)
class Noise:
    """The same text after some of its characters were replaced."""

    tokens: int
    token_increase: float
    fallback: Fallback


@dataclass(frozen=True)
class Composition:
    """The shares of four kinds of token, which add up to 1.

    They are whole words, several words, parts of a word, and the rest: those with no letter, or
    with part of a character.
    """

    words: float
    multi_word: float
    fragments: float
    other: float


@dataclass(frozen=True)
class Zipf:
    """The least-squares line through the tokens' log count against their log rank."""

    exponent: float
    r_squared: float


@dataclass(frozen=True)
class NGram:
    """A Kneser-Ney model of the ids, scored on text that it was not trained on."""

    order: int
    training_bytes: int
    held_out_bytes: int
    bits_per_byte: float


@dataclass(frozen=True)
class BrokenJoins:
    """How often a prompt's ids changed when its answer was appended.

    A join is a place where a prompt usually ends, such as after a newline or a colon.
    """

    tried: int
    #: Where the ids of the text before the join are not a prefix of the ids of the whole.
    broken: int


@dataclass(frozen=True)
class CutWords:
    """How often a token of several words held only part of a word at one of its ends."""

    #: Uses of tokens that have several words.
    multi_word_tokens: int
    #: Those of them that start or end inside a word.
    cutting: int


@dataclass(frozen=True)
class Result:
    """Every measure of one tokenizer."""

    name: str
    library: str
    vocabulary_id: str | None
    vocab_size: int
    #: Whether every document decoded to exactly itself.
    lossless: bool
    total: Compression
    by_file: dict[str, Compression]
    entries_used: int
    vocabulary_use: float
    fallback: Fallback
    noise: Noise | None
    composition_of_entries: Composition
    composition_of_text: Composition
    zipf: Zipf | None
    top_50_variance: float
    #: The most frequent tokens, each with its share of all tokens.
    top_50: list[tuple[str, float]]
    #: (rank, count) at logarithmically spaced ranks.
    rank_frequency: list[tuple[int, int]]
    ngram: NGram | None
    joins: BrokenJoins | None
    cut_words: CutWords


@dataclass(frozen=True)
class Saving:
    """What `name` saves against another tokenizer. Only the tokens are measured."""

    name: str
    against: str
    tokens: float
    estimated_kv_cache: float
    estimated_attention: float

    @classmethod
    def of(cls, result: Result, against: Result) -> "Saving":
        """Compare two token counts, and estimate the rest from them.

        The KV cache grows with the length of a sequence, and attention with its square.
        """
        ratio = result.total.tokens / against.total.tokens
        return cls(result.name, against.name, 1 - ratio, 1 - ratio, 1 - ratio**2)


@dataclass(frozen=True)
class Report:
    """What `evaluate` found: a `Result` for each tokenizer, in the order given, and the savings.

    docs/reference/evaluation.md defines each measure.
    """

    total: TextSize
    files: dict[str, TextSize]
    noise_rate: float
    tokenizers: list[Result]
    savings: list[Saving]
    #: What a reader should know before trusting the comparison.
    notes: list[str]

    def to_json(self) -> str:
        """The report as `lengthmax eval --json` writes it."""
        return as_json(self, FORMAT_VERSION)
