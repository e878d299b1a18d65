from collections import Counter

import pytest

from lengthmax import Tokenizer
from support.samples import AWKWARD, CODE, MULTILINGUAL


def slices(text, longest):
    spans = ((start, size) for start in range(len(text)) for size in range(2, longest + 1))
    return [text[start : start + size] for start, size in spans if start + size <= len(text)]


@pytest.fixture(scope="session")
def tokens(speeches):
    """100,000 tokens that overlap in every way: prose, code, other scripts and regex syntax."""
    odd = [piece for text in MULTILINGUAL + AWKWARD for piece in slices(text, 5)[::3]]
    common = Counter(slices(CODE[:5_000] + speeches[-1][:20_000], 12))
    chosen = ["a" * 63 + "b", "z" * 255, "zz", "<e", *odd, *dict(common.most_common())]
    return list(dict.fromkeys(chosen))[:100_000]


@pytest.fixture(scope="session")
def vocabularies(tokens):
    specials = ["<|user|>", "<｜end of turn｜>"]
    return {
        rule: Tokenizer.from_tokens(tokens, special_tokens=specials, rule=rule)
        for rule in ("longest", "fewest", "words")
    }
