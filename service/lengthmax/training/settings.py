"""What decides the result of training. One object serves the library, the CLI and the RPC."""

from dataclasses import dataclass
from typing import Literal, get_args

from lengthmax.errors import InputError
from lengthmax.inputs import Rule

Score = Literal["symbols", "bytes"]

MIB = 1 << 20
BUILT_IN_TOKENS = 256 + 2  # the bytes, <eot> and <pad>
MAX_VOCAB_SIZE = 1 << 20
MIN_MEMORY = 128 * MIB


@dataclass(frozen=True, kw_only=True)
class TrainSettings:
    """With the text, these fix the vocabulary: threads, Ray and interruptions have no say."""

    vocab_size: int
    """Bytes, special tokens and learned tokens together."""

    rule: Rule | None = None
    """The segmentation rule to train for: `longest`, or that of the vocabulary being extended."""

    refine_rounds: int = 4
    """Rounds of exchanging tokens against the real encoder; 0 is the paper's method alone."""

    score: Score = "symbols"
    """The length in the grow stage's score: symbols replaced, or bytes as the paper has it."""

    max_token_bytes: int = 64

    scoreboard_size: int | None = None
    """Candidates kept on each scoreboard; by default it follows the vocabulary size."""

    special_tokens: tuple[str, ...] = ()
    """Special tokens beside `<eot>` and `<pad>`."""

    min_documents: int = 1
    """A string becomes a token only if it occurs in this many documents."""

    word_separated: bool = False
    """No token holds parts of two words."""

    split_digits: bool = False
    """Every digit stays a token of its own."""

    memory: int = 2_000_000_000
    """The budget for resident memory, in bytes. It bounds the sample held in memory."""

    def __post_init__(self) -> None:
        if isinstance(self.special_tokens, str):
            raise InputError("special_tokens must be a list of strings, not one string")
        object.__setattr__(self, "special_tokens", tuple(self.special_tokens))
        _check_range("vocab_size", self.vocab_size, BUILT_IN_TOKENS + 1, MAX_VOCAB_SIZE)
        _check_range("refine_rounds", self.refine_rounds, 0, 1000)
        _check_range("max_token_bytes", self.max_token_bytes, 2, 255)
        _check_range("min_documents", self.min_documents, 1, 2**32 - 1)
        _check_range("memory", self.memory, MIN_MEMORY, 2**63 - 1)
        if self.scoreboard_size is not None:
            _check_range("scoreboard_size", self.scoreboard_size, 1, 4 * MAX_VOCAB_SIZE)
        if self.rule is not None:
            _check_choice("rule", self.rule, get_args(Rule))
        _check_choice("score", self.score, get_args(Score))


def _check_range(name: str, value: object, low: int, high: int) -> None:
    if isinstance(value, bool) or not isinstance(value, int):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if value < low:
        raise InputError(f"{name} must be at least {low:,}, not {value:,}")
    if value > high:
        raise InputError(f"{name} must be at most {high:,}, not {value:,}")


def _check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be {' or '.join(choices)}, not {value!r}")
