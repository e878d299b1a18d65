"""What decides the result of training. One object serves the library, the CLI and the RPC.

A setting is declared here, and by a field of the same name in `training.proto`. Its checks, its
flag and its place in a request all follow from that.
"""

from dataclasses import Field, dataclass, field, fields
from typing import Any, Literal, get_args, get_origin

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


def _about(
    help: str,
    *,
    within: tuple[int, int] | None = None,
    metavar: Literal["SIZE", "CHARS"] | None = None,
) -> dict[str, Any]:
    """A setting's metadata. `metavar` also says how its flag is parsed: as `2GB`, or as `\\n`."""
    return {"help": help, "within": within, "metavar": metavar}


@dataclass(frozen=True, kw_only=True)
class TrainSettings:
    """What `train` is to learn. Only `vocab_size` is required.

    These and the text alone decide the vocabulary: it is the same with any number of threads, on
    Ray, and after an interruption. A value that is out of range is an `InputError`.

    Each field is a flag of `lengthmax train`, whose help is in the field's `metadata`.

    >>> settings = TrainSettings(vocab_size=32_000, preset="model", special_tokens=("<bos>",))
    >>> settings.rule, settings.split_joins
    ('words', True)
    """

    vocab_size: int = field(
        metadata=_about(
            "Bytes, special tokens and learned tokens together.",
            within=(BUILT_IN_TOKENS + 1, MAX_VOCAB_SIZE),
        )
    )
    preset: Preset | None = field(
        default=None,
        metadata=_about(
            "model: a vocabulary for a language model. Other flags override what it sets."
        ),
    )
    rule: Rule | None = field(
        default=None,
        metadata=_about(
            "How the vocabulary will split text.  [default: longest, or that of --extend]"
        ),
    )
    refine_rounds: int = field(
        default=4,
        metadata=_about(
            "Rounds of exchanging tokens for better ones; 0 is the paper's method alone.",
            within=(0, 1000),
        ),
    )
    score: Score = field(
        default="symbols",
        metadata=_about(
            "A candidate's length when growing: symbols replaced, or bytes as in the paper."
        ),
    )
    max_token_bytes: int = field(default=64, metadata=_about("The longest token.", within=(2, 255)))
    scoreboard_size: int | None = field(
        default=None,
        metadata=_about(
            "Candidates kept from a count.  [default: by vocabulary size]",
            within=(1, 4 * MAX_VOCAB_SIZE),
        ),
    )
    special_tokens: tuple[str, ...] = field(
        default=(), metadata=_about("A special token beside <eot> and <pad>; may be repeated.")
    )
    min_documents: int = field(
        default=1,
        metadata=_about(
            "Documents that a string must occur in to become a token.", within=(1, 2**32 - 1)
        ),
    )
    word_separated: bool = field(default=False, metadata=_about("No token spans words."))
    split_endings: bool | None = field(
        default=None,
        metadata=_about("No token starts with letters and runs into punctuation, as 'ing,' does."),
    )
    split_joins: bool | None = field(
        default=None,
        metadata=_about("No token runs from a newline into text, or from : . ? or ! into a space."),
    )
    joins: tuple[str, ...] = field(
        default=(),
        metadata=_about(
            "No token runs between these two characters, or past this one, as in '= ' or '>'; "
            "may be repeated.",
            metavar="CHARS",
        ),
    )
    split_digits: bool = field(
        default=False, metadata=_about("Every digit stays a token of its own.")
    )
    memory: int = field(
        default=2_000_000_000,
        metadata=_about(
            "Budget for resident memory, such as 500MB or 8GiB.",
            within=(MIN_MEMORY, 2**63 - 1),
            metavar="SIZE",
        ),
    )

    def __post_init__(self) -> None:
        for setting in fields(self):
            object.__setattr__(self, setting.name, _checked(setting, getattr(self, setting.name)))
        _check_joins(self.joins)
        for name, value in PRESETS[self.preset].items() if self.preset else ():
            if getattr(self, name) is None:
                object.__setattr__(self, name, value)


def choices(setting: Field[Any]) -> tuple[str, ...]:
    """The values of a setting whose type is a `Literal`, with or without None. Else empty."""
    kinds = (setting.type, *get_args(setting.type))
    return next((get_args(kind) for kind in kinds if get_origin(kind) is Literal), ())


def _checked(setting: Field[Any], value: Any) -> Any:
    name = setting.name
    if value is None and setting.default is None:
        return None
    if get_origin(setting.type) is tuple:
        if isinstance(value, str):
            raise InputError(f"{name} must be a list of strings, not one string")
        return tuple(value)
    if within := setting.metadata["within"]:
        _check_range(name, value, *within)
    if (allowed := choices(setting)) and value not in allowed:
        raise InputError(f"{name} must be {' or '.join(allowed)}, not {value!r}")
    return value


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
