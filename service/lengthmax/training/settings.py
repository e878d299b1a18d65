"""What decides the result of training. One object serves the library, the CLI and the RPC."""

from collections.abc import Collection
from dataclasses import dataclass, fields
from typing import Any, Literal, get_args

from lengthmax._common.inputs import Rule
from lengthmax.errors import InputError

Score = Literal["symbols", "bytes"]
Preset = Literal["model"]

MIB = 1 << 20
BUILT_IN_TOKENS = 256 + 2  # the bytes, <eot> and <pad>
MAX_VOCAB_SIZE = 1 << 20
MIN_MEMORY = 128 * MIB
MAX_OWN_JOINS = 256

PRESETS: dict[Preset, dict[str, object]] = {
    "model": {"rule": "words", "split_joins": True, "split_endings": True}
}
"""What each preset gives to the settings that are left at None."""

FIRST_RULES = (None, "longest", "fewest")
FIRST_SETTINGS = frozenset(
    {
        "vocab_size",
        "rule",
        "refine_rounds",
        "score",
        "max_token_bytes",
        "scoreboard_size",
        "special_tokens",
        "min_documents",
        "word_separated",
        "split_digits",
        "memory",
    }
)
"""The settings that every release knows. Never add to these."""


@dataclass(frozen=True, kw_only=True)
class TrainSettings:
    """What `train` is to learn. Only `vocab_size` is required.

    These and the text alone decide the vocabulary: it is the same with any number of threads, on
    Ray, and after an interruption. A value that is out of range is an `InputError`.

    >>> settings = TrainSettings(vocab_size=32_000, preset="model", special_tokens=("<bos>",))
    >>> settings.rule, settings.split_joins
    ('words', True)
    """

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

    preset: Preset | None = None
    """`model` trains a vocabulary for a language model. Settings that are given override it."""

    split_joins: bool | None = None
    """No token holds a standard join, so a prompt's ids are a prefix of prompt and answer."""

    joins: tuple[str, ...] = ()
    """Further joins, each as the character before it and, if that matters, the one after it."""

    split_endings: bool | None = None
    """No token starts with letters and runs into punctuation, as `ing,` does and ` said,` not."""

    def __post_init__(self) -> None:
        for name in ("special_tokens", "joins"):
            if isinstance(getattr(self, name), str):
                raise InputError(f"{name} must be a list of strings, not one string")
            object.__setattr__(self, name, tuple(getattr(self, name)))
        if self.preset is not None:
            _check_choice("preset", self.preset, get_args(Preset))
            for name, value in PRESETS[self.preset].items():
                if getattr(self, name) is None:
                    object.__setattr__(self, name, value)
        _check_range("vocab_size", self.vocab_size, BUILT_IN_TOKENS + 1, MAX_VOCAB_SIZE)
        _check_range("refine_rounds", self.refine_rounds, 0, 1000)
        _check_range("max_token_bytes", self.max_token_bytes, 2, 255)
        _check_range("min_documents", self.min_documents, 1, 2**32 - 1)
        _check_range("memory", self.memory, MIN_MEMORY, 2**63 - 1)
        if self.scoreboard_size is not None:
            _check_range("scoreboard_size", self.scoreboard_size, 1, 4 * MAX_VOCAB_SIZE)
        _check_joins(self.joins)
        if self.rule is not None:
            _check_choice("rule", self.rule, get_args(Rule))
        _check_choice("score", self.score, get_args(Score))


def stored_fields(options: Any, always: Collection[str]) -> dict[str, Any]:
    """The fields of a dataclass that are named in `always`, and the others that are in use.

    A field that a later release adds is left out at its default, which must mean "as before".
    """
    values = {field: getattr(options, field.name) for field in fields(options)}
    return {
        field.name: value
        for field, value in values.items()
        if field.name in always or value != field.default
    }


def _check_range(name: str, value: object, low: int, high: int) -> None:
    if isinstance(value, bool) or not isinstance(value, int):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if value < low:
        raise InputError(f"{name} must be at least {low:,}, not {value:,}")
    if value > high:
        raise InputError(f"{name} must be at most {high:,}, not {value:,}")


def _check_joins(joins: tuple[str, ...]) -> None:
    if len(joins) > MAX_OWN_JOINS:
        raise InputError(f"there can be at most {MAX_OWN_JOINS} joins, not {len(joins):,}")
    for join in joins:
        if not (isinstance(join, str) and 1 <= len(join) <= 2):
            raise InputError(
                "a join is the character before it and, if that matters, the one after it, "
                f"such as '= ' or '>'; not {join!r:.40}"
            )
        # Imported late, because it loads the engine, which `--help` does without.
        from lengthmax.words import check_own_join

        check_own_join(join)


def _check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be {' or '.join(choices)}, not {value!r}")
