"""The export of phrases gives the same ids in transformers, and loads here as what it was."""

import json
import os
import shutil

import pytest

from lengthmax import InputError, Tokenizer, VocabularyWarning
from lengthmax.export import export
from lengthmax.huggingface import steps
from support.cli import invoke
from support.phrases import awkward_texts

os.environ["HF_HUB_OFFLINE"] = "1"
from transformers import AutoTokenizer, PreTrainedTokenizerFast

CHAT = [{"role": "user", "content": "one of the best"}]


@pytest.fixture
def tok(base):
    return base.with_phrases([" of the", " of the best", " quixotic"])


def exported(tok, folder, **options):
    warnings = []
    export(tok, folder, on_warning=warnings.append, **options)
    return warnings


def edit(path, change):
    content = json.loads(path.read_bytes())
    change(content)
    path.write_text(json.dumps(content))


def test_same_ids(extended, tmp_path):
    tok = extended.tok
    exported(tok, tmp_path)
    theirs = AutoTokenizer.from_pretrained(tmp_path)
    assert len(theirs) == tok.vocab_size
    for text in awkward_texts(1500):
        ids = tok.encode(text, allowed_special="all")
        assert theirs.encode(text) == ids, text
        assert theirs.encode(text, split_special_tokens=True) == tok.encode(text), text
        assert theirs.decode(ids) == tok.decode(ids), text
    assert Tokenizer.load(tmp_path) == tok


def test_the_chat_template_and_the_named_tokens_are_the_models(tok, tmp_path):
    assert exported(tok, tmp_path) == []
    theirs = AutoTokenizer.from_pretrained(tmp_path)
    ids = theirs.apply_chat_template(CHAT, add_generation_prompt=True, return_dict=False)
    assert ids == tok.encode_chat(CHAT)
    assert tok.vocab_size - 2 in ids
    assert (theirs.eos_token_id, theirs.pad_token_id) == (tok.eot_id, tok.pad_id)
    assert (theirs.bos_token, theirs.model_max_length) == (None, tok.max_model_len)


def test_another_template_is_checked_and_brings_its_eos_token(tok, tmp_path):
    template = "{% for m in messages %}<|tools|><|new|>{{ m.content }}<|endoftext|>{% endfor %}"
    [warning] = exported(tok, tmp_path, chat_template=template)
    assert "writes '<|new|>', which" in warning
    theirs = AutoTokenizer.from_pretrained(tmp_path)
    assert theirs.apply_chat_template(CHAT, tokenize=False).startswith("<|tools|><|new|>one")
    assert theirs.eos_token == "<|endoftext|>"


def test_beside_a_model_that_was_not_adapted_there_is_a_warning(tok, folder, tmp_path):
    [warning] = exported(tok, shutil.copytree(folder, tmp_path / "model"))
    assert "lengthmax adapt" in warning


def test_several_templates_are_kept(folder, tmp_path):
    model = shutil.copytree(folder, tmp_path / "model")
    (model / "additional_chat_templates").mkdir()
    (model / "additional_chat_templates/tool_use.jinja").write_text("tools of the trade")
    tok = Tokenizer.load(model).with_phrases([" of the"])
    exported(tok, tmp_path / "export")
    theirs = AutoTokenizer.from_pretrained(tmp_path / "export")
    assert theirs.chat_template.keys() == {"default", "tool_use"}
    assert Tokenizer.load(tmp_path / "export") == tok


def test_it_is_still_recognised_after_transformers_has_saved_it(tok, tmp_path):
    exported(tok, tmp_path / "first")
    AutoTokenizer.from_pretrained(tmp_path / "first").save_pretrained(tmp_path / "second")
    assert Tokenizer.load(tmp_path / "second").phrases == tok.phrases


@pytest.mark.parametrize(
    "change",
    [
        lambda file: file["model"].update(ignore_merges=False),
        lambda file: file["added_tokens"].append(file["added_tokens"][0] | {"content": "best"}),
    ],
)
def test_an_edited_export_runs_as_it_stands(tok, tmp_path, change):
    exported(tok, tmp_path)
    edit(tmp_path / "tokenizer.json", change)
    with pytest.warns(VocabularyWarning, match="has been edited"):
        loaded, text = Tokenizer.load(tmp_path), "one of the best of the quixotic"
    with pytest.raises(InputError, match="it is an export with phrases"):
        loaded.with_phrases([" to the"])
    assert not loaded.phrases
    expected = AutoTokenizer.from_pretrained(tmp_path).encode(text)
    assert loaded.encode(text, allowed_special="all") == expected != tok.encode(text)


def test_beside_a_qwen2_model_the_loader_that_works_is_named(tok, tmp_path):
    (tmp_path / "config.json").write_text('{"model_type": "qwen2"}')
    [warning] = exported(tok, tmp_path)
    assert "PreTrainedTokenizerFast.from_pretrained" in warning
    text = CHAT[0]["content"]
    assert PreTrainedTokenizerFast.from_pretrained(tmp_path).encode(text) == tok.encode(text)
    assert AutoTokenizer.from_pretrained(tmp_path).encode(text) != tok.encode(text)
    with pytest.warns(VocabularyWarning, match="Qwen2Tokenizer"):
        assert Tokenizer.load(tmp_path) == tok


def test_the_command(tok, tmp_path):
    tok.save(tmp_path / "phrases.json")
    result = invoke("export", tmp_path / "phrases.json", "--output", tmp_path / "export")
    assert "PreTrainedTokenizerFast.from_pretrained" in result.stderr
    assert "quixotic" in invoke("stats", "--vocab", tmp_path / "export").stdout


def test_the_deepest_phrase(base, tmp_path):
    tok = base.with_phrases(["a," * 127])
    exported(tok, tmp_path)
    assert AutoTokenizer.from_pretrained(tmp_path).encode("a," * 128) == tok.encode("a," * 128)


@pytest.mark.parametrize(
    ("regex", "behavior", "use_regex", "message"),
    [
        # Whether it cuts before " the" depends on what follows, which a phrase alone does not show.
        (r" the(?=\.)", "Isolated", True, "would give other ids"),
        (r" ?\p{L}+|[^,]", "Removed", False, "would give other ids"),
        (r" ?\p{L}+", "Isolated", True, "does not find words with one regex"),
    ],
)
def test_a_pre_tokenizer_that_cannot_be_exported_is_refused(
    folder, tmp_path, regex, behavior, use_regex, message
):
    model = shutil.copytree(folder, tmp_path / "model")
    split = steps.split({"Regex": regex}, behavior) | {"invert": behavior == "Removed"}
    splitter = steps.sequence("pretokenizers", split, steps.byte_level(regex=use_regex))
    edit(model / "tokenizer.json", lambda file: file.update(pre_tokenizer=splitter))
    with pytest.raises(InputError, match=message):
        export(Tokenizer.load(model).with_phrases([" of the"]), tmp_path / "export")
    assert not (tmp_path / "export").exists()


def test_the_format_tokenizers_is_refused(tok, tmp_path):
    with pytest.raises(InputError, match="cannot hold phrases"):
        export(tok, tmp_path, "tokenizers")
