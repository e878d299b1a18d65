"""How many tokens a model takes, as vLLM derives it from config.json."""

from lengthmax.huggingface.document import Json
from lengthmax.huggingface.model_folder import ModelFolder

_TEXT_PARTS = ("thinker_config", "text_config", "llm_config", "language_config")
_LIMITS = (
    "max_position_embeddings",
    "n_positions",
    "max_seq_len",
    "seq_length",
    "max_target_positions",
    "max_sequence_length",
    "max_seq_length",
    "seq_len",
)
# Published configs of these types leave the limit to the default of their class.
_UNSTATED = {"gemma3_text": 131_072}
# With these kinds of RoPE scaling, the config's limit already includes the scaling factor.
_ALREADY_SCALED = ("su", "longrope", "llama3", "yarn", "deepseek_yarn", "deepseek_llama_scaling")
# Tokenizers say 1e30, or the largest integer of some type, for "no limit".
_NO_LIMIT = 2**31 - 1


def max_model_len(folder: ModelFolder) -> int | None:
    config = text = folder.model_config.content
    for part in _TEXT_PARTS:
        if isinstance(text.get(part), dict):
            text = text[part]
    of_tokenizer = _length(folder.config.content.get("model_max_length"))
    limit = (
        _length(text.get("model_max_length"))
        or min(filter(None, (_length(text.get(key)) for key in _LIMITS)), default=None)
        or _UNSTATED.get(str(text.get("model_type")))
    )
    if limit is None:
        return of_tokenizer
    if of_tokenizer and text.get("position_embedding_type") == "absolute":
        return min(limit, of_tokenizer)  # Some encoders reserve their first positions.
    if "gemma3" in str(config.get("model_type")):
        return limit
    return _length(limit * _rope_factor(text)) or limit


def _rope_factor(config: Json) -> float:
    rope = config.get("rope_scaling") or config.get("rope_parameters")
    if not isinstance(rope, dict):
        return 1
    factor: float = 1
    # There is one set of parameters, or one for each type of layer.
    for layer in [value for value in rope.values() if isinstance(value, dict)] or [rope]:
        is_included = layer.get("rope_type", layer.get("type")) in _ALREADY_SCALED
        if not is_included and isinstance(layer.get("factor"), int | float):
            factor = layer["factor"]
    return factor


def _length(value: object) -> int | None:
    if isinstance(value, int | float) and not isinstance(value, bool) and 1 <= value < _NO_LIMIT:
        return int(value)
    return None
