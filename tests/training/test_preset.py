"""`preset="model"`, and the settings that it is made of."""

import re
from itertools import accumulate, pairwise

import pytest

from lengthmax import InputError, Tokenizer, TrainSettings, train
from lengthmax.words import JOIN
from support.cli import run_cli
from support.samples import CODE, MULTILINGUAL
from support.shards import write_jsonl

SIZE = 2500
PROMPTS = [
    ("Which is even?\nA. 2\nB. 3\nAnswer:", " A"),
    ("assistant\n", "The sky"),
    ("It rained.", " Then"),
    ("Stop!", " Now"),
    ("東京\n", "京都"),
]


@pytest.fixture(scope="module")
def texts(paragraphs):
    return [*paragraphs, CODE, *MULTILINGUAL, *(prompt + answer for prompt, answer in PROMPTS * 20)]


@pytest.fixture(scope="module")
def trained(texts):
    return {
        preset: train(texts=texts, vocab_size=SIZE, preset=preset, refine_rounds=2)
        for preset in (None, "model")
    }


def broken_joins(tokenizer, pairs):
    def is_prefix(ids, whole):
        return whole[: len(ids)] == ids

    encode = tokenizer.encode
    return sum(not is_prefix(encode(prompt), encode(prompt + answer)) for prompt, answer in pairs)


def cut_words(tokenizer, texts):
    cuts = 0
    for text in filter(str.isascii, texts):
        edges = [0, *accumulate(len(tokenizer.token_bytes(id)) for id in tokenizer.encode(text))]
        inside = {found.start() for found in re.finditer(r"(?<=\w)(?=\w)", text)}
        phrases = ((a, b) for a, b in pairwise(edges) if len(text[a:b].split()) > 1)
        cuts += sum(a in inside or b in inside for a, b in phrases)
    return cuts


def test_a_prompt_that_ends_at_a_join_is_a_prefix(trained, held_out):
    joins = [(text, join.start()) for text in held_out for join in JOIN.finditer(text)]
    pairs = [*PROMPTS, *((text[:at], text[at:]) for text, at in joins)]
    assert broken_joins(trained[None], pairs) > len(pairs) / 2
    assert broken_joins(trained["model"], pairs) == 0


def test_no_token_of_several_words_cuts_one(trained, held_out):
    assert cut_words(trained[None], held_out) > 100
    assert cut_words(trained["model"], held_out) == 0
    assert sum(len(token.split()) > 1 for token in trained["model"].learned_tokens()) > 200


def test_the_trainer_optimises_against_the_rule(texts):
    with_joins = train(texts=texts, vocab_size=SIZE, split_joins=True, refine_rounds=2)
    imposed = Tokenizer.from_tokens(with_joins.learned_tokens(), rule="words")
    model = train(texts=texts, vocab_size=SIZE, split_joins=True, rule="words", refine_rounds=2)
    assert sum(map(model.count, texts)) < sum(map(imposed.count, texts))
    used = set(model.encode_batch_to_numpy(texts).ids.tolist())
    assert len(used & set(range(258, SIZE))) > 0.99 * (SIZE - 258)


@pytest.mark.filterwarnings("ignore:there is too little text")
def test_scripts_without_spaces_do_as_well_as_by_default():
    texts = [
        "東京は日本の首都です。京都は古い都です。" * 3,
        "กรุงเทพเป็นเมืองหลวง เชียงใหม่อยู่ทางเหนือ " * 3,
    ] * 2
    default, model = (train(texts=texts, vocab_size=290, preset=name) for name in (None, "model"))
    assert sum(map(model.count, texts)) <= sum(map(default.count, texts))


def test_each_part_is_a_setting_and_overrides_the_preset():
    model = TrainSettings(vocab_size=SIZE, preset="model")
    assert (model.rule, model.split_joins, model.split_endings) == ("words", True, True)
    other = TrainSettings(vocab_size=SIZE, preset="model", rule="fewest", split_joins=False)
    assert (other.rule, other.split_joins) == ("fewest", False)


def test_extending_keeps_joins_if_asked_and_warns_if_not(trained, texts):
    warnings = []
    options = {"texts": texts, "extend": trained["model"], "on_warning": warnings.append}
    again = train(**options, vocab_size=SIZE + 200, preset="model", refine_rounds=1)
    assert not any(JOIN.search(token.decode()) for token in again.learned_tokens())
    assert warnings == []
    train(**options, vocab_size=SIZE + 10, refine_rounds=0)
    assert "--preset model again" in warnings[0]


def test_joins_of_ones_own(paragraphs, tmp_path):
    texts = [f"<b>{text[:80]}</b>\tx = 1, of the" for text in paragraphs]
    corpus = write_jsonl(tmp_path / "a.jsonl", texts)
    flags = ("--join", "= ", "--join", ">", "--join", r"\tx", "--vocab-size", 600)
    run_cli("train", corpus, *flags, "-o", tmp_path / "own.json")
    own, plain = Tokenizer.load(tmp_path / "own.json"), train(corpus, vocab_size=600)
    for join in (b"= ", b">.", b"\tx"):
        assert any(re.search(join, token, re.DOTALL) for token in plain.learned_tokens())
        assert not any(re.search(join, token, re.DOTALL) for token in own.learned_tokens())


def test_only_whole_words_run_into_punctuation(trained):
    def matching(pattern, tokenizer):
        return [token for token in tokenizer.learned_tokens() if re.match(pattern, token)]

    ending, whole_word = rb'[A-Za-z]+[.,;:!?)"\n]', rb" [a-z]+,"
    assert len(matching(ending, trained[None])) > 5
    assert matching(ending, trained["model"]) == []
    assert matching(whole_word, trained["model"])


@pytest.mark.parametrize("join", ["ab", "é", "\udc00"])
def test_a_bad_join_is_refused_with_the_settings(join):
    with pytest.raises(InputError):
        TrainSettings(vocab_size=300, joins=["= ", join])


@pytest.mark.parametrize(
    ("controls", "message"),
    [
        ({"joins": ["ab"]}, "inside a word"),
        ({"joins": ["é"]}, "inside a word"),
        ({"joins": ["Answer:"]}, "character before it"),
        ({"joins": [""]}, "character before it"),
        ({"joins": "= "}, "list of strings"),
        ({"joins": ["\udc00"]}, "surrogate"),
        ({"preset": "fast"}, "preset must be model"),
        ({"preset": "model", "extend": Tokenizer.from_tokens([])}, "give --rule longest"),
    ],
)
def test_a_bad_setting_is_refused(controls, message):
    with pytest.raises(InputError, match=message):
        train(texts=["a b"], vocab_size=300, **controls)
