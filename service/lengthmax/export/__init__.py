"""Writing a vocabulary as a HuggingFace tokenizer that needs no lengthmax to run."""

from lengthmax.export.huggingface import FORMATS, Format, export

__all__ = ["FORMATS", "Format", "export"]
