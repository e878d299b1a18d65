"""The Length-MAX tokenizer: long, multi-word tokens, so that a text costs fewer of them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lengthmax.errors import InputError, LengthmaxError, VocabularyError, VocabularyWarning

if TYPE_CHECKING:
    from lengthmax.corpus import Corpus, ReadOptions
    from lengthmax.tokenizer import Tokenizer
    from lengthmax.tokenizer.batch import Batch
    from lengthmax.tokenizer.encoding import Encoding
    from lengthmax.tokenizer.stable_prefix import StablePrefix
    from lengthmax.tokenizer.streaming import DecodeStream, IncrementalEncoder
    from lengthmax.training import TrainSettings, train

__version__ = "0.2.0"

__all__ = [
    "Batch",
    "Corpus",
    "DecodeStream",
    "Encoding",
    "IncrementalEncoder",
    "InputError",
    "LengthmaxError",
    "ReadOptions",
    "StablePrefix",
    "Tokenizer",
    "TrainSettings",
    "VocabularyError",
    "VocabularyWarning",
    "train",
]

# Imported on first use, so that the client and `--help` load neither NumPy nor the engine.
_MODULES = {
    "Batch": "tokenizer.batch",
    "Corpus": "corpus",
    "DecodeStream": "tokenizer.streaming",
    "Encoding": "tokenizer.encoding",
    "IncrementalEncoder": "tokenizer.streaming",
    "ReadOptions": "corpus",
    "StablePrefix": "tokenizer.stable_prefix",
    "Tokenizer": "tokenizer",
    "TrainSettings": "training",
    "train": "training",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return __all__
