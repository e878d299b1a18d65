"""The tokenizer classes of transformers that are followed, and what each does to a folder."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

from lengthmax.huggingface import rebuilds
from lengthmax.huggingface.rebuilds import Rebuild

GENERIC = "TokenizersBackend"


@dataclass(frozen=True)
class TokenizerClass:
    model: str | None = None
    """The type of model that `rebuild` takes the file's for."""
    rebuild: Rebuild | None = None
    """Without one, the file's pipeline and added tokens are used as they are."""
    defaults: Mapping[str, str | None] = field(default_factory=dict)
    """The named tokens that it has unless the folder says otherwise."""
    around_text: tuple[str | None, str | None] | None = None
    """The names of the tokens that it puts before and after a text, whatever the file does."""
    marks_special: Literal["with their flags", "without their flags"] | None = None
    """Whether it ends by adding its special tokens once more."""
    sentinels: bool = False
    """Whether it has `<extra_id_0>` and so on."""
    strips_before_mask: bool = False


def _names(**tokens: str | None) -> dict[str, str | None]:
    return {f"{role}_token": token for role, token in tokens.items()}


_END = "<|endoftext|>"
_GPT2 = _names(bos=_END, eos=_END, unk=_END, pad=None)
_QWEN = _names(eos=_END, unk=_END, pad=_END)
_LLAMA = _names(bos="<s>", eos="</s>", unk="<unk>")
_ROBERTA = _LLAMA | _names(sep="</s>", pad="<pad>", cls="<s>", mask="<mask>")
_GEMMA = _names(bos="<bos>", eos="<eos>", unk="<unk>", pad="<pad>", mask="<mask>")
_BERT = _names(unk="[UNK]", sep="[SEP]", pad="[PAD]", cls="[CLS]", mask="[MASK]")
_T5 = _names(eos="</s>", unk="<unk>", pad="<pad>")
_COHERE = _names(bos="<BOS_TOKEN>", eos="<|END_OF_TURN_TOKEN|>", unk="<UNK>", sep="<SEP>")
_COHERE |= _names(pad="<PAD>", cls="<CLS>", mask="<MASK_TOKEN>")
_CLS_SEP = ("cls_token", "sep_token")

CLASSES = {
    GENERIC: TokenizerClass(),
    "BertTokenizer": TokenizerClass("WordPiece", rebuilds.bert, _BERT, _CLS_SEP),
    "CohereTokenizer": TokenizerClass(
        "BPE", rebuilds.cohere, _COHERE, marks_special="with their flags"
    ),
    "GemmaTokenizer": TokenizerClass("BPE", rebuilds.gemma, _GEMMA),
    "GPT2Tokenizer": TokenizerClass("BPE", rebuilds.gpt2, _GPT2),
    "GPTNeoXTokenizer": TokenizerClass(
        "BPE", rebuilds.gpt_neox, _GPT2 | _names(pad="<|padding|>"), (None, None)
    ),
    "LlamaTokenizer": TokenizerClass("BPE", rebuilds.llama, _LLAMA),
    "MPNetTokenizer": TokenizerClass(
        "WordPiece",
        rebuilds.bert,
        _ROBERTA | _names(unk="[UNK]"),
        _CLS_SEP,
        strips_before_mask=True,
    ),
    "Qwen2Tokenizer": TokenizerClass(
        "BPE",
        partial(rebuilds.qwen, rebuilds.QWEN2_WORDS),
        _QWEN,
        marks_special="without their flags",
    ),
    "Qwen3_5Tokenizer": TokenizerClass(
        "BPE", partial(rebuilds.qwen, rebuilds.QWEN3_5_WORDS), _QWEN
    ),
    "RobertaTokenizer": TokenizerClass("BPE", rebuilds.gpt2, _ROBERTA, _CLS_SEP),
    "T5Tokenizer": TokenizerClass("Unigram", rebuilds.t5, _T5, (None, "eos_token"), sentinels=True),
    "XLMRobertaTokenizer": TokenizerClass(
        "Unigram", rebuilds.xlm_roberta, _ROBERTA, ("bos_token", "eos_token")
    ),
}

ALIASES = {
    "BartTokenizer": "RobertaTokenizer",
    "BloomTokenizer": GENERIC,
    "DistilBertTokenizer": "BertTokenizer",
    "ElectraTokenizer": "BertTokenizer",
    "LEDTokenizer": "RobertaTokenizer",
    "LongformerTokenizer": "RobertaTokenizer",
    "MobileBertTokenizer": "BertTokenizer",
    "MvpTokenizer": "RobertaTokenizer",
    "PreTrainedTokenizer": GENERIC,
    "PythonBackend": GENERIC,
}
