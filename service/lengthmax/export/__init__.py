"""Writing a vocabulary as a HuggingFace tokenizer that needs no lengthmax to run."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = ["FORMATS", "ExportWarning", "Format", "export"]

if TYPE_CHECKING:
    from lengthmax.export.formats.vocabulary import Format
    from lengthmax.export.writer import FORMATS, ExportWarning, export
else:
    # On first use, because the writer imports `lengthmax.tokenizer`, which imports `formats`.
    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.writer"), name)
