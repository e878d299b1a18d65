"""Writing a vocabulary as a HuggingFace tokenizer that needs no lengthmax to run."""

from lengthmax.export.api import ExportWarning, export
from lengthmax.export.huggingface import FORMATS, Format

__all__ = ["FORMATS", "ExportWarning", "Format", "export"]
