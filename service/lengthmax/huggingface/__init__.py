"""Reading a HuggingFace model's tokenizer as transformers does, without transformers."""

from lengthmax.huggingface.model_folder import ModelFolder
from lengthmax.huggingface.reader import ModelConfig, ModelTokenizer, read_tokenizer

__all__ = ["ModelConfig", "ModelFolder", "ModelTokenizer", "read_tokenizer"]
