"""Reading a HuggingFace model's tokenizer as transformers does, without transformers."""

from lengthmax.huggingface.reader import parse_tokenizer_json, read_model
from lengthmax.huggingface.results import ModelConfig, ModelTokenizer, OwnExport

__all__ = ["ModelConfig", "ModelTokenizer", "OwnExport", "parse_tokenizer_json", "read_model"]
