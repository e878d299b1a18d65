"""A model's tokenizer after --vocab is measured as the tokenizers library measures it."""

import json

import pytest

from support.cli import invoke
from support.samples import CODE, MULTILINGUAL
from support.tiny_tokenizers import KINDS, tiny_model_folder


@pytest.fixture
def report(tmp_path):
    (tmp_path / "text.txt").write_text("\n".join([CODE, *MULTILINGUAL, "Ünknown 🙂"]), "utf-8")
    return lambda *flags: json.loads(
        invoke("eval", tmp_path / "text.txt", *flags, "--json", "-").stdout
    )


@pytest.mark.parametrize("kind", KINDS)
def test_every_measure_equals_the_peers(report, tmp_path, kind):
    folder = tiny_model_folder(tmp_path / "model", kind)
    found = report("--vocab", folder, "--against", folder / "tokenizer.json")
    ours, theirs = found["tokenizers"]
    differing = {key for key in ours if ours[key] != theirs[key]} - {"name", "vocabulary_id"}
    # WordPiece's decoder puts no space before a full stop, which only we take into account.
    assert differing == ({"top_50", "fallback", "noise"} if kind == "wordpiece" else set())
    assert ours["fallback"]["coverage"] == theirs["fallback"]["coverage"]
    assert ours["lossless"] == (kind in ("byte_level", "byte_fallback")) == (not found["notes"])


def test_savings_are_set_against_the_model(report, tmp_path):
    folder = tiny_model_folder(tmp_path / "model")
    (saving,) = report("--vocab", folder, "--vocab", "default", "--ngram", 0)["savings"]
    assert (saving["name"], saving["against"]) == ("default", str(folder))
