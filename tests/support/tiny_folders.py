"""Model folders with tiny tokenizers of every kind, and a check against transformers."""

import json
from functools import cache

import tokenizers
from tokenizers import decoders, models, normalizers, pre_tokenizers, processors, trainers

from lengthmax.huggingface import ModelFolder, read_tokenizer
from support import exported
from support.samples import AWKWARD, CODE, MULTILINGUAL

SPECIALS = ["<s>", "<pad>", "</s>", "<unk>"]
TEXTS = [CODE[:1500], *MULTILINGUAL, *AWKWARD, "In 2024 WE'LL pay 1234567", "-" * 7, "-" * 10]


def _byte_level():
    tokenizer = tokenizers.Tokenizer(models.BPE(ignore_merges=True))
    tokenizer.pre_tokenizer = pre_tokenizers.ByteLevel(add_prefix_space=False, use_regex=False)
    tokenizer.decoder = decoders.ByteLevel()
    return tokenizer, trainers.BpeTrainer, {"initial_alphabet": pre_tokenizers.ByteLevel.alphabet()}


def _byte_fallback():
    tokenizer = tokenizers.Tokenizer(models.BPE(unk_token="<unk>", byte_fallback=True))
    tokenizer.normalizer = normalizers.Sequence(
        [normalizers.Prepend("▁"), normalizers.Replace(" ", "▁")]
    )
    return tokenizer, trainers.BpeTrainer, {}


def _unigram():
    tokenizer = tokenizers.Tokenizer(models.Unigram())
    tokenizer.normalizer = normalizers.NFKC()
    tokenizer.pre_tokenizer = pre_tokenizers.Metaspace()
    return tokenizer, trainers.UnigramTrainer, {"unk_token": "<unk>"}


def _wordpiece():
    tokenizer = tokenizers.Tokenizer(models.WordPiece(unk_token="<unk>"))
    tokenizer.pre_tokenizer = pre_tokenizers.Whitespace()
    return tokenizer, trainers.WordPieceTrainer, {}


KINDS = {
    "bytes": _byte_level,
    "fallback": _byte_fallback,
    "unigram": _unigram,
    "wordpiece": _wordpiece,
}


@cache
def _trained(kind):
    tokenizer, trainer, options = KINDS[kind]()
    trainer = trainer(vocab_size=500, special_tokens=SPECIALS, show_progress=False, **options)
    tokenizer.train_from_iterator([*CODE.splitlines(), *MULTILINGUAL[:3]], trainer)
    tokenizer.post_processor = processors.TemplateProcessing("<s> $A", None, [("<s>", 0)])
    content = json.loads(tokenizer.to_str())
    vocab = content["model"]["vocab"]
    if kind == "fallback":
        vocab |= {f"<0x{byte:02X}>": len(vocab) + byte for byte in range(256)}
    if kind == "wordpiece":
        vocab["[UNK]"] = len(vocab)
    return json.dumps(content)


def tiny(kind="bytes"):
    """The content of a tokenizer.json. No tokenizer class builds quite the same pipeline."""
    return json.loads(_trained(kind))


def token(content, **flags):
    """An added token as an object, with every flag stated."""
    unset = dict.fromkeys(["special", "single_word", "lstrip", "rstrip", "normalized"], False)
    return {"content": content} | unset | flags


def write(folder, tokenizer=None, **files):
    """Each keyword is the stem of a JSON file."""
    folder.mkdir(exist_ok=True)
    for stem, content in {"tokenizer": tokenizer or tiny(), **files}.items():
        (folder / f"{stem}.json").write_text(json.dumps(content))
    return folder


def read_model(path):
    return read_tokenizer(ModelFolder.read(path))


def assert_follows_transformers(folder):
    model, theirs = read_model(folder), exported.load(folder)
    ours = tokenizers.Tokenizer.from_str(model.pipeline.decode())
    added = json.loads(theirs.backend_tokenizer.to_str())["added_tokens"]

    assert model.config.caveats == []
    assert model.config.named_tokens == theirs.special_tokens_map
    assert ours.get_vocab() == theirs.get_vocab()
    assert all(ours.token_to_id(t["content"]) == t["id"] for t in _added_tokens(model))
    spelled = [f"a {t['content']} b{t['content']}c {t['content'].upper()}" for t in added]
    for text in TEXTS + spelled:
        ids = theirs.encode(text)
        assert ours.encode(text).ids == ids, text
        for skip in (False, True):
            assert ours.decode(ids, skip) == theirs.decode(ids, skip_special_tokens=skip)
    ours.encode_special_tokens = True
    for text in spelled:
        plain = theirs.encode(text, add_special_tokens=False, split_special_tokens=True)
        assert ours.encode(text, add_special_tokens=False).ids == plain, text
    return model


def _added_tokens(model):
    return json.loads(model.pipeline)["added_tokens"]
