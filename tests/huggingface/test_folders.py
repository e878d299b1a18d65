"""Files, templates, lengths, caveats and errors."""

import json

import pytest

from lengthmax.errors import VocabularyError
from lengthmax.huggingface import ModelConfig, ModelFolder, read_tokenizer
from support import exported
from support.tiny_folders import KINDS, read_model, tiny, write

POINTER = b"version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 1\n"


def parse(content, encoding="utf-8", **options):
    return read_tokenizer(ModelFolder.parse(json.dumps(content, **options).encode(encoding)))


def put(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        data = content if isinstance(content, bytes) else json.dumps(content).encode()
        (folder / name).write_bytes(data)
    return folder


@pytest.mark.parametrize("kind", KINDS)
def test_the_same_content_has_the_same_bytes(kind):
    content = tiny(kind)
    model = parse(content)
    assert b"\n" not in model.pipeline
    assert parse(content, "utf-8-sig", indent=3, sort_keys=True) == model
    assert parse(content, "utf-16", ensure_ascii=False) == model

    del content["model"]["type"]
    if merges := content["model"].get("merges"):
        content["model"]["merges"] = ["#version: 0.2", *map(" ".join, merges)]
    assert parse(content) == model


def test_only_a_file_named_tokenizer_json_takes_its_neighbours(tmp_path):
    write(tmp_path, tokenizer_config={"eos_token": "</s>"}, other=tiny())
    assert read_model(tmp_path / "tokenizer.json") == read_model(tmp_path)
    assert read_model(tmp_path).config.named_tokens == {"eos_token": "</s>"}
    assert read_model(tmp_path / "other.json") == parse(tiny())
    assert parse(tiny()).config == ModelConfig({}, {}, None, [])


def test_the_links_of_the_hubs_cache(tmp_path):
    blobs = write(tmp_path / "blobs", tokenizer_config={"eos_token": "</s>"})
    expected, snapshot = read_model(blobs), tmp_path / "snapshot"
    snapshot.mkdir()
    for number, path in enumerate(sorted(blobs.iterdir())):
        (snapshot / path.name).symlink_to(path.rename(blobs / str(number)))
    assert read_model(snapshot) == read_model(snapshot / "tokenizer.json") == expected

    (blobs / "1").unlink()
    with pytest.raises(VocabularyError, match=r"tokenizer_config\.json is a link to a file that"):
        read_model(snapshot)


@pytest.mark.parametrize("data", [b"", b"\xff\x00", b"[1]", b'{"tokens": [', b'{"model": "a"}'])
def test_other_content_is_no_tokenizer(data):
    assert ModelFolder.parse(data) is None


@pytest.mark.parametrize(("size", "cause"), [(0, "Git LFS pointer"), (900, "not valid JSON")])
def test_a_damaged_upload(size, cause):
    with pytest.raises(VocabularyError, match=cause):
        ModelFolder.parse(json.dumps(tiny()).encode()[:size] or POINTER)


IN_CONFIG = {"tokenizer_config.json": {"chat_template": "config"}}
LISTED = [{"name": "default", "template": "a"}, {"name": "tool_use", "template": "b"}]


@pytest.mark.parametrize(
    "files",
    [
        {},
        IN_CONFIG,
        {"tokenizer_config.json": {"chat_template": LISTED}},
        IN_CONFIG | {"chat_template.jinja": "\ufeffé\r\n\r".encode()},
        IN_CONFIG | {"additional_chat_templates/rag.v2.jinja": b"b"},
        IN_CONFIG | {"chat_template.json": {"chat_template": "processor"}},
        {"chat_template.jinja": b"a", "additional_chat_templates/tool_use.jinja": b"b"},
    ],
)
def test_templates_are_transformers(tmp_path, files):
    theirs = exported.load(put(write(tmp_path), files)).chat_template or {}
    expected = {"default": theirs} if isinstance(theirs, str) else theirs
    assert read_model(tmp_path).config.chat_templates == expected


def test_a_processors_template_is_the_last_resort(tmp_path):
    write(tmp_path, chat_template={"chat_template": "a"})
    assert read_model(tmp_path).config.chat_templates == {"default": "a"}


LIMIT = "max_position_embeddings"
LINEAR = {"rope_scaling": {"type": "linear", "factor": 4.0}}


@pytest.mark.parametrize(
    ("config", "of_tokenizer", "expected"),
    [
        ({}, int(1e30), None),
        ({LIMIT: "long"}, 512, 512),
        ({LIMIT: 100}, 50, 100),
        ({LIMIT: 514, "position_embedding_type": "absolute"}, 512, 512),
        ({LIMIT: 100, "seq_length": 80}, None, 80),
        ({LIMIT: 100, "model_max_length": 900}, None, 900),
        ({LIMIT: 9, "text_config": {"n_positions": 100}}, None, 100),
        ({LIMIT: 100, **LINEAR}, None, 400),
        ({LIMIT: 100, "rope_parameters": {"full": LINEAR["rope_scaling"], "local": {}}}, None, 400),
        ({LIMIT: 100, "rope_parameters": {"rope_type": "yarn", "factor": 4}}, None, 100),
        (
            {"model_type": "gemma3", "text_config": {"model_type": "gemma3_text", **LINEAR}},
            1,
            2**17,
        ),
    ],
)
def test_max_model_len(tmp_path, config, of_tokenizer, expected):
    write(tmp_path, config=config, tokenizer_config={"model_max_length": of_tokenizer})
    assert read_model(tmp_path).config.max_model_len == expected


def with_model(kind="bytes", **fields):
    content = tiny(kind)
    return {"tokenizer.json": content | {"model": content["model"] | fields}}


def configured(**settings):
    return {"tokenizer_config.json": settings}


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        (configured(tokenizer_class="WhisperTokenizer"), "'WhisperTokenizer' is not one"),
        ({"config.json": {"model_type": "whisper"}}, "class of this `model_type`"),
        (configured(tokenizer_class="T5Tokenizer"), "as a T5Tokenizer, which it is not"),
        (configured(auto_map={"AutoTokenizer": ["code.Class", None]}), "code of its own"),
        (configured(auto_map=["code.Class", None]), "code of its own"),
        (configured(fix_mistral_regex=True), "`fix_mistral_regex`"),
        (configured(split_special_tokens=True), "`split_special_tokens`"),
        (configured(clean_up_tokenization_spaces=True) | with_model("wordpiece"), "decoded text"),
        ({"tekken.json": {}}, "mistral-common"),
        (with_model(vocab={"a": 0, "b": 7}, merges=[]), "gaps"),
    ],
)
def test_caveats(tmp_path, files, cause):
    [caveat] = read_model(put(write(tmp_path), files)).config.caveats
    assert cause in caveat
    assert caveat.endswith(".")


def test_remote_code_for_other_parts_is_no_caveat(tmp_path):
    remote = {"auto_map": {"AutoProcessor": "code.Class"}}
    assert read_model(write(tmp_path, config=remote, tokenizer_config=remote)).config.caveats == []


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"tokenizer.json": POINTER}, "tokenizer.json is a Git LFS pointer"),
        ({"chat_template.jinja": POINTER}, "chat_template.jinja is a Git LFS pointer"),
        ({"chat_template.jinja": b"\xff"}, "chat_template.jinja is not UTF-8"),
        ({"config.json": b"{\n,"}, "config.json is not valid JSON: .* line 2"),
        ({"config.json": b'{\n"a": "\xe9"}'}, "config.json is not UTF-8 at line 2"),
        ({"config.json": "{}".encode("utf-16-le")}, "config.json is not valid JSON"),
        ({"config.json": b"[" * 100_000}, "config.json is not valid JSON"),
        ({"config.json": []}, "config.json must hold a JSON object"),
        ({"tokenizer.json": {}}, "tokenizer.json has None in `model`, not an object"),
        ({"added_tokens.json": {"a": "1"}}, "added_tokens.json has '1' in `a`, not a whole number"),
        (configured(eos_token=2), "tokenizer_config.json has 2 in `eos_token`, not a string"),
        (configured(chat_template=[{"name": "a"}]), "None in `template`, not a string"),
        (configured(chat_template="\ud800"), "tokenizer_config.json has a lone surrogate"),
        (configured(added_tokens_decoder={"x": {}}), "'x' in `added_tokens_decoder`, not an id"),
        (configured(tokenizer_class="RobertaTokenizer", cls_token=None), "has no `cls_token`"),
        (with_model(merges=["a b c"]), "'a b c' in `merges`, not a pair"),
        (with_model(vocab={"\ud800": 0}), "tokenizer.json has a lone surrogate"),
        (with_model("unigram", vocab=[["a", float("nan")]]), "not a token and its score"),
    ],
)
def test_errors_name_the_file_and_the_cause(tmp_path, files, message):
    with pytest.raises(VocabularyError, match=message):
        read_model(put(write(tmp_path), files))


@pytest.mark.parametrize("name", ["tokenizer.model", "tekken.json", "vocab.txt", "model.gguf"])
def test_other_formats_are_told_how_to_convert(tmp_path, name):
    with pytest.raises(VocabularyError, match=r"the folder has no tokenizer\.json$"):
        read_model(tmp_path)
    with pytest.raises(VocabularyError, match=f"has {name} but no .*save_pretrained"):
        read_model(put(tmp_path, {name: b"\0"}))


def test_a_value_of_any_type_in_any_field_is_read_or_refused(tmp_path):
    small = {"type": "BPE", "vocab": {"a": 0}, "merges": []}
    files = {
        "tokenizer": tiny() | {"model": small},
        "config": dict.fromkeys(["model_type", "model_name", "text_config", "rope_scaling"]),
        "tokenizer_config": {"tokenizer_class": "Qwen2Tokenizer"}
        | dict.fromkeys(["auto_map", "chat_template", "added_tokens_decoder", "bos_token"])
        | dict.fromkeys(["extra_special_tokens", "additional_special_tokens", "add_prefix_space"]),
    }
    for stem, content in files.items():
        for key in content:
            for value in [None, 1, "", "a", [1], [{}], {"1": 1}, {"type": []}]:
                write(tmp_path, **files | {stem: content | {key: value}})
                try:
                    read_model(tmp_path)
                except VocabularyError as error:
                    assert f"{stem}.json" in str(error)
