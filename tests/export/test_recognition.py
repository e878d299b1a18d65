"""An export is read back as the vocabulary that it came from, unless it was changed."""

import hashlib
import json
from pathlib import Path

import pytest

from lengthmax import Tokenizer
from lengthmax.export import export
from lengthmax.export.formats.recognition import VocabularyExport, read_export
from lengthmax.export.formats.regexes import whole_words_regex
from lengthmax.huggingface import ModelFolder
from lengthmax.words import WHITE_SPACE
from support import exported
from support.tiny_folders import token

RELEASED = Path(__file__).parents[1] / "fixtures/export-v1"
WORDS = ["the", " of", "né", "東京", "a|b", "(?:", "Ġ", "\n\n"]
TOKENS = [*WORDS, " of the", "in a"]
SPECIALS = ["<bos>", *exported.MARKERS]
WAYS = [
    ("longest", "transformers"),
    ("longest", "tokenizers"),
    ("fewest", "transformers"),
    ("fewest", "tokenizers"),
    ("words", "transformers"),
]


def exported_to(folder, rule="longest", format="transformers", tokens=TOKENS, **options):
    specials = options.pop("specials", SPECIALS)
    original = Tokenizer.from_tokens(tokens, special_tokens=specials, rule=rule)
    export(original, folder, format, on_warning=lambda _: None, **options)
    return original


def read_back(path):
    return read_export(ModelFolder.read(path))


def vocabulary(found):
    assert isinstance(found, VocabularyExport)
    return Tokenizer.from_tokens(found.tokens, special_tokens=found.special_tokens, rule=found.rule)


def edit(path, change):
    content = json.loads(path.read_bytes())
    change(content)
    path.write_text(json.dumps(content))


@pytest.mark.parametrize("tokens", [TOKENS, WORDS, ["in a"], []])
@pytest.mark.parametrize(("rule", "format"), WAYS)
def test_an_export_has_the_originals_id(tmp_path, rule, format, tokens):
    original = exported_to(tmp_path, rule, format, tokens)
    assert vocabulary(read_back(tmp_path)) == original
    assert Tokenizer.from_bytes((tmp_path / "tokenizer.json").read_bytes()) == original


@pytest.mark.parametrize("specials", [SPECIALS, []])
@pytest.mark.parametrize(("rule", "format"), WAYS)
def test_after_transformers_saves_it(tmp_path, rule, format, specials):
    original = exported_to(tmp_path, rule, format, specials=specials)
    theirs = exported.load(tmp_path)
    theirs("what a trainer leaves behind", truncation=True, max_length=4)
    theirs.save_pretrained(tmp_path / "saved")
    assert vocabulary(read_back(tmp_path / "saved")) == original


def test_the_regex_by_which_a_words_export_is_recognised_never_changes():
    assertion = whole_words_regex([b"a b"]).removeprefix("(?:aĠb)").removesuffix("|.")
    digest = hashlib.sha256(assertion.encode()).hexdigest()
    assert digest == "f70c972477ffd28d1753b778e2b7979f03087e6197a9677ea71be2ce1b3c3159"


def test_phrases_are_told_apart_as_the_engine_does(tmp_path):
    edges = {code for first, last in WHITE_SPACE for code in range(first - 1, last + 2)}
    original = exported_to(tmp_path, "words", tokens=[f"a{chr(code)}b" for code in sorted(edges)])
    assert vocabulary(read_back(tmp_path)) == original


@pytest.mark.parametrize("name", ["longest-transformers", "longest-tokenizers", "fewest"])
def test_stored_exports(name):
    original = Tokenizer.from_tokens(TOKENS, special_tokens=SPECIALS, rule=name.split("-")[0])
    assert vocabulary(read_back(RELEASED / name)) == original


def test_the_template_and_its_tokens_come_through(tmp_path):
    original = exported_to(tmp_path, chat_template=exported.CHAT_TEMPLATE)
    exported.load(tmp_path).save_pretrained(tmp_path / "saved")
    for found in map(read_back, [tmp_path, tmp_path / "saved"]):
        assert vocabulary(found) == original
        assert found.config.chat_templates == {"default": exported.CHAT_TEMPLATE}
        names = {"bos_token": "<bos>", "eos_token": "<|over|>", "pad_token": "<pad>"}
        assert found.config.named_tokens == names
        assert found.config.caveats == []


def test_beside_a_model_whose_class_transformers_would_force_on_it(tmp_path):
    original = exported_to(tmp_path)
    (tmp_path / "config.json").write_text('{"model_type": "qwen2", "max_position_embeddings": 64}')
    found = read_back(tmp_path)
    assert vocabulary(found) == original
    assert found.config.max_model_len == 64
    assert "Qwen2Tokenizer" in found.config.caveats[0]


def change_regex(old, new):
    def change(content):
        pattern = content["pre_tokenizer"]["pattern"]
        assert old in pattern["Regex"]
        pattern["Regex"] = pattern["Regex"].replace(old, new, 1)

    return change


CHANGES = {
    "a token added": lambda file: file["added_tokens"].append(token("<new>") | {"id": 999}),
    "a flag": lambda file: file["added_tokens"][0].update(lstrip=True),
    "bytes swapped": lambda file: file["model"]["vocab"].update(a=98, b=97),
    "a token removed": lambda file: file["model"]["vocab"].pop("the"),
    "an empty token": lambda file: file["model"]["vocab"].update({"": 999}),
    "a token that is no text": lambda file: file["model"]["vocab"].update({"ÿÿ": 999}),
    "no <bos>": lambda file: file.update(post_processor=None),
    "no decoder": lambda file: file.update(decoder=None),
    "a normalizer": lambda file: file.update(normalizer={"type": "NFC"}),
    "the trie": change_regex("the", "th"),
}


@pytest.mark.parametrize(
    ("rule", "change"),
    [
        *((rule, change) for rule in ("longest", "words") for change in CHANGES.values()),
        ("words", change_regex("(?!", "(?=")),
        ("fewest", lambda file: file["model"]["vocab"][-1].__setitem__(1, -2.0)),
    ],
)
def test_a_changed_export_is_any_models_tokenizer(tmp_path, rule, change):
    exported_to(tmp_path, rule)
    edit(tmp_path / "tokenizer.json", change)
    assert not isinstance(read_back(tmp_path), VocabularyExport)


def test_so_is_one_to_which_the_config_adds_a_token(tmp_path):
    exported_to(tmp_path)
    edit(tmp_path / "tokenizer_config.json", lambda config: config.update(mask_token="<mask>"))
    assert not isinstance(read_back(tmp_path), VocabularyExport)
