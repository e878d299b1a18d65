"""The weights of a real small model, from the quantized file that a package ships."""

from support.models import SMOLLM2_GGUF


def smollm2():
    """SmolLM2-135M-Instruct as a plain model, which can be saved or trained."""
    from transformers import AutoModelForCausalLM, LlamaConfig, LlamaForCausalLM

    loaded = AutoModelForCausalLM.from_pretrained(SMOLLM2_GGUF.parent, gguf_file=SMOLLM2_GGUF.name)
    settings = loaded.config.to_dict()
    settings.pop("quantization_config", None)
    config, state = LlamaConfig(**settings), loaded.state_dict()
    return LlamaForCausalLM.from_pretrained(None, config=config, state_dict=state, dtype="float32")
