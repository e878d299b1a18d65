from dataclasses import dataclass
from pathlib import Path

import pytest
import tokenizers

from lengthmax import Tokenizer
from support.phrases import DESIGNS, awkward_texts, base_folder, with_random_phrases


@dataclass
class Extended:
    folder: Path
    theirs: tokenizers.Tokenizer
    """The base, in the `tokenizers` package."""
    tok: Tokenizer


@pytest.fixture(scope="session", params=DESIGNS)
def extended(request, tmp_path_factory):
    folder = base_folder(tmp_path_factory.mktemp(request.param), request.param)
    theirs = tokenizers.Tokenizer.from_file(str(folder / "tokenizer.json"))
    tok = with_random_phrases(Tokenizer.load(folder), theirs, awkward_texts())
    assert len(tok.phrases) > 200
    return Extended(folder, theirs, tok)


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    return base_folder(tmp_path_factory.mktemp("base"))


@pytest.fixture(scope="session")
def base(folder):
    return Tokenizer.load(folder)
