"""Model folders with a tiny tokenizer of each family, and a chat template. They hold no weights."""

import json
import os
from functools import cache
from pathlib import Path

from tokenizers import AddedToken, Tokenizer, decoders, models, normalizers, processors, trainers
from tokenizers import pre_tokenizers as splitters

from support.samples import CODE, MULTILINGUAL

# Otherwise each process that a test forks after the training prints a warning.
os.environ.setdefault("TOKENIZERS_PARALLELISM", "false")

KINDS = ("byte_level", "byte_fallback", "unigram", "wordpiece")
MAX_MODEL_LEN = 512
TURN_MARKERS = ["<|im_start|>", "<|im_end|>"]
TOOL_MARKER = "<|tools|>"
"""An added token that is not marked special."""

CHAT_TEMPLATE = """\
{%- if tools %}<|tools|>{{ tools | tojson }}{{ '\\n' }}{% endif %}
{%- for message in messages %}
    {%- if message.role not in ('system', 'user', 'assistant', 'tool') %}
        {{- raise_exception('there is no role ' + message.role) }}
    {%- endif %}
    {{- '<|im_start|>' + message.role + '\\n' }}
    {%- if message.content is string %}
        {{- message.content }}
    {%- else %}
        {%- for part in message.content %}{{ part.text }}{% endfor %}
    {%- endif %}
    {{- '<|im_end|>\\n' }}
{%- endfor %}
{%- if add_generation_prompt %}{{ '<|im_start|>assistant\\n' + (opening or '') }}{% endif %}"""

_PROSE = "Hello, world! The user asks, and the assistant is one of the best. The system has a tool."
_TEXTS = [*[_PROSE] * 20, *CODE.splitlines(keepends=True), *MULTILINGUAL]
_SIZE = 700


def tiny_model_folder(path, kind="byte_level"):
    """Write the folder and return its path. Within a process, a kind always has the same files."""
    folder = Path(path)
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in _files(kind).items():
        (folder / name).write_text(content, encoding="utf-8")
    return folder


def with_remote_code(folder):
    """Make a folder name a tokenizer class of its own, so that loading it has a caveat."""
    path = folder / "tokenizer_config.json"
    code = {"auto_map": {"AutoTokenizer": [None, "tokenization_own.OwnTokenizer"]}}
    path.write_text(json.dumps(json.loads(path.read_text()) | code))
    return folder


@cache
def _files(kind):
    build = dict(zip(KINDS, (_byte_level, _byte_fallback, _unigram, _wordpiece), strict=True))
    tokenizer, named_tokens = build[kind]()
    tokenizer.add_special_tokens(TURN_MARKERS)
    tokenizer.add_tokens([AddedToken(TOOL_MARKER, normalized=False)])
    settings = {"tokenizer_class": "PreTrainedTokenizerFast", "model_max_length": MAX_MODEL_LEN}
    model = {
        "model_type": "llama",
        "vocab_size": tokenizer.get_vocab_size(),
        "max_position_embeddings": MAX_MODEL_LEN,
    }
    return {
        "tokenizer.json": tokenizer.to_str(),
        "tokenizer_config.json": json.dumps(settings | named_tokens),
        "chat_template.jinja": CHAT_TEMPLATE,
        "config.json": json.dumps(model),
    }


def _byte_level():
    """As Qwen's: it has no BOS, and adds nothing."""
    tokenizer = Tokenizer(models.BPE())
    tokenizer.pre_tokenizer = splitters.ByteLevel(add_prefix_space=False)
    tokenizer.decoder = decoders.ByteLevel()
    _train(tokenizer, trainers.BpeTrainer, initial_alphabet=splitters.ByteLevel.alphabet())
    tokenizer.add_special_tokens(["<|endoftext|>"])
    return tokenizer, {"eos_token": "<|im_end|>", "pad_token": "<|endoftext|>"}


def _byte_fallback():
    """As Llama 2's."""
    learner = Tokenizer(models.BPE())
    learner.pre_tokenizer = splitters.Metaspace()
    specials = ["<unk>", "<s>", "</s>"]
    reserved = [*specials, *(f"<0x{byte:02X}>" for byte in range(256))]
    _train(learner, trainers.BpeTrainer, special_tokens=reserved, limit_alphabet=90)
    merges = list(map(tuple, json.loads(learner.to_str())["model"]["merges"]))
    tokenizer = Tokenizer(
        models.BPE(learner.get_vocab(), merges, unk_token="<unk>", byte_fallback=True)
    )
    tokenizer.add_special_tokens(specials)
    tokenizer.pre_tokenizer = splitters.Metaspace(prepend_scheme="first", split=False)
    steps = [decoders.Replace("▁", " "), decoders.ByteFallback(), decoders.Fuse()]
    tokenizer.decoder = decoders.Sequence([*steps, decoders.Strip(" ", left=1)])
    _frame(tokenizer, "<s> $A")
    return tokenizer, {"unk_token": "<unk>", "bos_token": "<s>", "eos_token": "</s>"}


def _unigram():
    """As T5's."""
    tokenizer = Tokenizer(models.Unigram())
    tokenizer.normalizer = normalizers.NFKC()
    tokenizer.pre_tokenizer = splitters.Metaspace()
    tokenizer.decoder = decoders.Metaspace()
    named_tokens = {"pad_token": "<pad>", "eos_token": "</s>", "unk_token": "<unk>"}
    specials = list(named_tokens.values())
    _train(tokenizer, trainers.UnigramTrainer, special_tokens=specials, unk_token="<unk>")
    _frame(tokenizer, "$A </s>")
    return tokenizer, named_tokens


def _wordpiece():
    """As BERT's: it folds case, and has no EOS."""
    tokenizer = Tokenizer(models.WordPiece(unk_token="[UNK]"))
    tokenizer.normalizer = normalizers.BertNormalizer(lowercase=True)
    tokenizer.pre_tokenizer = splitters.BertPreTokenizer()
    tokenizer.decoder = decoders.WordPiece()
    named_tokens = {f"{name}_token": f"[{name.upper()}]" for name in ("pad", "unk", "cls", "sep")}
    _train(tokenizer, trainers.WordPieceTrainer, special_tokens=list(named_tokens.values()))
    _frame(tokenizer, "[CLS] $A [SEP]")
    return tokenizer, named_tokens


def _train(tokenizer, trainer, **settings):
    tokenizer.train_from_iterator(
        _TEXTS, trainer(vocab_size=_SIZE, show_progress=False, **settings)
    )


def _frame(tokenizer, layout):
    added = [(token, tokenizer.token_to_id(token)) for token in layout.split() if token != "$A"]
    tokenizer.post_processor = processors.TemplateProcessing(single=layout, special_tokens=added)
