"""The library: a `Tokenizer`, what its methods return, and the streams built on it."""

from lengthmax.tokenizer.tokenizer import Tokenizer

__all__ = ["Tokenizer"]
