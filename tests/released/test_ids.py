"""A released vocabulary gives the same ids for ever."""

import pytest

from lengthmax import Tokenizer, _engine
from released import ids
from released.texts import texts_for

pytestmark = pytest.mark.parametrize("rule", ids.RULES)


@pytest.mark.parametrize("instruction_set", _engine.instruction_sets())
@pytest.mark.parametrize("name", ids.VOCABULARIES)
def test_ids_are_as_released(name, rule, instruction_set, monkeypatch):
    monkeypatch.setenv("LENGTHMAX_SIMD", instruction_set)
    tokenizer, pinned = ids.load(name, rule), ids.pinned(name, rule)
    assert tokenizer.instruction_set == instruction_set
    assert ids.results(tokenizer) == pinned
    assert ids.results(tokenizer, threads=3) == pinned

    texts = texts_for(tokenizer)
    rows = tokenizer.encode_batch_to_numpy(texts.values(), threads=3)
    for (text_name, text), row in zip(texts.items(), rows, strict=True):
        assert ids.summary(row) == pinned[text_name]
        assert tokenizer.decode_bytes(row) == text


def test_the_other_rule_would_be_noticed(rule):
    (other,) = set(ids.RULES) - {rule}
    found = ids.results(ids.load("bundled", other))
    assert found["words"] != ids.pinned("bundled", rule)["words"]


def test_two_rare_tokens_that_trade_ids_would_be_noticed(rule):
    tokens = Tokenizer.default().learned_tokens()
    traded = Tokenizer.from_tokens([*tokens[:-2], tokens[-1], tokens[-2]], rule=rule)
    found = traded.encode_to_numpy(texts_for(Tokenizer.default())["every-token"])
    assert ids.summary(found) != ids.pinned("bundled", rule)["every-token"]
