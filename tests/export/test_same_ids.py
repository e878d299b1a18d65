"""The real libraries, with no lengthmax in reach, give our ids and our text."""

import json
import os
import random
import subprocess
import sys
from itertools import combinations
from pathlib import Path

import pytest

from lengthmax.export import FORMATS, ExportWarning, export
from support.samples import AWKWARD, CODE, MULTILINGUAL

RUNNER = Path(__file__).parents[2] / "loadtest" / "run_exported.py"


def interpreter(format):
    if format == "transformers":
        return sys.executable
    if python := os.environ.get("LENGTHMAX_TEST_PEER_PYTHON"):
        return python
    stop = pytest.fail if os.environ.get("CI") else pytest.skip
    return stop("LENGTHMAX_TEST_PEER_PYTHON does not name a Python with tokenizers 1.0")


@pytest.mark.parametrize("format", FORMATS)
def test_ids_and_text_equal_the_engines(format, vocabularies, tokens, speeches, tmp_path):
    shuffled = random.Random(0)
    texts = [
        *AWKWARD,
        *MULTILINGUAL,
        CODE,
        speeches[-1],
        "".join(speeches[-30:])[:1_000_000],
        "z" * 2_001 + "a" * 2_000 + "b",
        "".join(map(chr, range(0x900))),
        "".join(shuffled.choices(tokens, k=5_000)),
        "hi<eot> of the<|user|><pad>東<｜end of turn｜><eot",
    ]
    if format == "tokenizers":
        vocabularies = {rule: vocabularies[rule] for rule in ("longest", "fewest")}
    for rule, tokenizer in vocabularies.items():
        with pytest.warns(ExportWarning, match="joins"):
            export(tokenizer, tmp_path / rule, format)

    output = subprocess.run(
        [interpreter(format), RUNNER, format, *(tmp_path / rule for rule in vocabularies)],
        input=json.dumps(texts).encode(),
        stdout=subprocess.PIPE,
        check=True,
    ).stdout

    answers = [json.loads(line) for line in output.splitlines()]
    for one, other in combinations(answers, 2):
        assert one["ids"] != other["ids"], "these texts should tell the rules apart"
    for tokenizer, answer in zip(vocabularies.values(), answers, strict=True):
        assert answer["vocab_size"] == tokenizer.vocab_size > 100_000
        expected = tokenizer.encode_batch(texts, allowed_special="all")
        rows = zip(texts, expected, answer["ids"], answer["decoded"], strict=True)
        wrong = [text[:40] for text, ours, ids, back in rows if (ids, back) != (ours, text)]
        assert not wrong, tokenizer.rule
