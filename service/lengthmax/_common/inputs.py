"""What callers may pass to a tokenizer, and the checks that it goes through."""

import operator
import os
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import (
    TYPE_CHECKING,
    Any,
    Literal,
    SupportsIndex,
    TypeAlias,
    TypedDict,
    TypeVar,
    cast,
)

from lengthmax.errors import InputError, lone_surrogate

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

T = TypeVar("T")

Text: TypeAlias = str | bytes
Ids: TypeAlias = "Iterable[int] | NDArray[np.integer[Any]]"
Input: TypeAlias = "Text | Sequence[Text | Sequence[int] | NDArray[np.integer[Any]]]"
"""A text, or a list of segments: texts and ready ids. No token spans two segments."""

Rule: TypeAlias = Literal["longest", "fewest", "words"]
Kind: TypeAlias = Literal["lengthmax", "huggingface"]
"""A Length-MAX vocabulary, or a model's own tokenizer with phrases or without."""
Side: TypeAlias = Literal["left", "right"]
Unit: TypeAlias = Literal["bytes", "chars"]
AllowedSpecial: TypeAlias = Collection[str] | Literal["all"]
OnUnknown: TypeAlias = Callable[[int, int], object]
"""Called with the index and the value of each id that is skipped."""


class EncodeOptions(TypedDict, total=False):
    """The keywords that every encoding method takes."""

    allowed_special: AllowedSpecial
    """Special tokens to recognise in the text. Any other spelling of one is plain text."""
    add_bos: bool
    """Put `Tokenizer.bos_id` first."""
    add_eot: bool
    """Put `Tokenizer.eot_id` last."""
    add_special_tokens: bool
    """Add what the model expects around a text, as transformers does by default."""


def utf8(text: Text) -> bytes:
    if isinstance(text, bytes | bytearray | memoryview):
        return bytes(text)
    if not isinstance(text, str):
        raise TypeError(f"a text must be str or bytes, not {type(text).__name__}")
    try:
        return text.encode()
    except UnicodeEncodeError as error:
        raise lone_surrogate(error) from None


def unknown_option(name: str, known: type[EncodeOptions]) -> TypeError:
    """The error for a keyword that is not among the `known` options."""
    valid = ", ".join(known.__annotations__)
    return TypeError(f"unexpected keyword argument {name!r}: the encoding options are {valid}")


def one_of(name: str, value: str, *choices: str) -> None:
    if value not in choices:
        raise InputError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}")


def thread_count(threads: int | None) -> int:
    """`threads`, checked; for None, the number of cores that this process may use."""
    if threads is None:
        affinity = getattr(os, "sched_getaffinity", None)
        return len(affinity(0)) if affinity else os.cpu_count() or 1
    if threads < 1:
        raise InputError(f"threads must be at least 1, not {threads}")
    return threads


def several(name: str, items: Iterable[T]) -> Iterable[T]:
    """Refuse a lone string, which would otherwise pass as an iterable of characters."""
    if isinstance(items, str | bytes):
        raise TypeError(f"{name} must be a list, not a single {type(items).__name__}")
    return items


def in_order(name: str, items: T) -> T:
    """Refuse a mapping or a table, which would pass as its keys."""
    kind = type(items)
    if kind is list:
        return items
    if isinstance(items, Mapping) or hasattr(kind, "columns"):
        raise TypeError(
            f"{name} must be a list, not a {kind.__name__}: pass one of its values or columns"
        )
    return items


def one_or_more(ids: "int | Ids") -> Ids:
    """Wrap a single id in a list. A sampler often gives it as a tensor with no dimensions."""
    if not hasattr(ids, "__iter__") or getattr(ids, "ndim", None) == 0:
        return [operator.index(cast(SupportsIndex, ids))]
    return cast(Ids, ids)
