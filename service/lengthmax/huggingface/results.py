"""What a model's folder turns out to hold."""

from dataclasses import dataclass, field

from lengthmax._common.inputs import Rule


@dataclass(frozen=True)
class ModelConfig:
    """What the files around tokenizer.json say."""

    chat_templates: dict[str, str]
    """By name: "default", "tool_use" and so on."""
    named_tokens: dict[str, str]
    """transformers' `special_tokens_map`, which templates see: `bos_token` and so on."""
    max_model_len: int | None
    caveats: list[str]
    """Sentences that say why ids, or decoded text, may differ from transformers'."""


@dataclass(frozen=True)
class ModelTokenizer:
    """A tokenizer for the `tokenizers` crate to run."""

    pipeline: bytes = field(repr=False)
    """The tokenizer.json that transformers ends up with. The same content has the same bytes."""
    config: ModelConfig
    phrases: list[str] = field(default_factory=list, repr=False)
    """If the folder is an export of a model's tokenizer with phrases. `pipeline` is without."""


@dataclass(frozen=True)
class OwnExport:
    """A vocabulary that lengthmax exported, as the arguments of `Tokenizer.from_tokens`."""

    tokens: list[bytes] = field(repr=False)
    special_tokens: list[str]
    rule: Rule
    config: ModelConfig
