"""Real models' tokenizers give what transformers gives."""

import json
import pickle
import random
import shutil
import warnings
from functools import cache

import pytest

from lengthmax import DecodeStream, Tokenizer
from support.models import MODELS, model_folder, reference
from support.samples import AWKWARD, CODE, MULTILINGUAL
from support.text import speeches
from support.unicode import in_runs, jumbles, varied_characters

EXACT = ["llama3", "deepseek", "o200k", "tekken"]
"""Those that change no text. SmolLM2 has no tokens for some bytes, and drops them."""
CHATTY = [name for name in MODELS if name not in ("unigram", "wordpiece")]
every_model = pytest.mark.parametrize("name", MODELS)

PROSE = " ".join([speeches()[-1][:1500], *MULTILINGUAL, "né 東京 🙂"])


@cache
def ours(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return Tokenizer.load(model_folder(name))


@cache
def texts(name):
    added = [token.content for token in reference(name).added_tokens_decoder.values()]
    markers = [*added[:8], *added[-8:]]
    return [
        *[speeches()[0], speeches()[-1][:20_000], CODE, *MULTILINGUAL, *AWKWARD],
        *["z" * 5000, "ab" * 2000, " " * 3000 + "a", "-" * 7, "hi<eot>", "".join(added)],
        *in_runs(varied_characters(), 200)[::12],
        *jumbles(250, extra=markers * 3, seed=name),
    ]


def plain_ids(name, text):
    return reference(name).encode(text, add_special_tokens=False, split_special_tokens=True)


def their_text(name, ids, **options):
    return reference(name).decode(ids, clean_up_tokenization_spaces=False, **options)


@every_model
def test_ids(name):
    tokenizer, theirs = ours(name), reference(name)
    assert tokenizer.vocab_size == len(theirs)
    assert not tokenizer.caveats
    for text in texts(name):
        assert tokenizer.encode(text) == plain_ids(name, text), text
        parsed = theirs.encode(text, add_special_tokens=False)
        assert tokenizer.encode(text, allowed_special="all") == parsed, text
        framed = tokenizer.encode(text, allowed_special="all", add_special_tokens=True)
        assert framed == theirs.encode(text), text


@every_model
def test_batches_and_threads(name):
    tokenizer, batch = ours(name), texts(name)
    expected = [tokenizer.encode(text) for text in batch]
    assert tokenizer.encode_batch(batch, threads=2) == expected
    assert [row.tolist() for row in tokenizer.encode_batch_to_numpy(batch)] == expected
    assert [tokenizer.count(text) for text in batch] == list(map(len, expected))
    long = "\n".join(speeches()[-2:])
    assert tokenizer.encode(long, threads=2) == plain_ids(name, long)


@every_model
@pytest.mark.parametrize("skip", [False, True])
def test_decode(name, skip):
    for text in texts(name):
        ids = ours(name).encode(text, allowed_special="all", add_special_tokens=True)
        expected = their_text(name, ids, skip_special_tokens=skip)
        assert ours(name).decode(ids, skip_special=skip) == expected, text


@pytest.mark.parametrize("name", EXACT)
def test_round_trip(name):
    for text in texts(name):
        assert ours(name).decode(ours(name).encode(text)) == text


@every_model
def test_ids_that_no_text_has(name):
    """A model may generate any."""
    rng, tokenizer = random.Random(name), ours(name)
    for _ in range(1000):
        ids = rng.choices(range(rng.choice([1100, tokenizer.vocab_size])), k=rng.randint(1, 6))
        stream, text = DecodeStream(tokenizer), tokenizer.decode(ids)
        assert "".join(map(stream.push, ids)) + stream.finish() == text, ids
        if name != "mistral" or "\ufffd" not in text:
            assert text == their_text(name, ids), ids


def test_a_broken_run_of_fallback_bytes_keeps_its_valid_ones():
    ids = reference("mistral").convert_tokens_to_ids(["▁red", "<0x41>", "<0xC3>", "▁dog"])
    assert their_text("mistral", ids) == "red\ufffd\ufffd dog"
    assert ours("mistral").decode(ids) == "redA\ufffd dog"


@every_model
def test_streams(name):
    tokenizer = ours(name)
    ids = tokenizer.encode(PROSE)
    whole, prompt = tokenizer.decode(ids), tokenizer.decode(ids[:20])

    stream = DecodeStream(tokenizer, prompt=ids[:20])
    assert prompt + "".join(map(stream.push, ids[20:])) + stream.finish() == whole
    for stop in [whole[300:303], whole[700:725], whole[-40:-37]]:
        stream = DecodeStream(tokenizer, stop=[stop])
        assert "".join(map(stream.push, ids)) + stream.finish() == whole.partition(stop)[0]
        assert stream.stopped == stop


@every_model
def test_offsets(name):
    for text in texts(name):
        encoding = ours(name).tokenize(text, allowed_special="all")
        theirs = reference(name)(text, add_special_tokens=False, return_offsets_mapping=True)
        assert encoding.ids.tolist() == theirs.input_ids
        assert list(map(tuple, encoding.offsets("chars").tolist())) == theirs.offset_mapping, text


@every_model
@pytest.mark.parametrize("side", ["left", "right"])
def test_truncation_keeps_the_models_frame(name, side, monkeypatch):
    text = speeches()[0][:2000]
    monkeypatch.setattr(reference(name), "truncation_side", side)
    kept = ours(name).tokenize(text, add_special_tokens=True).truncate(50, side)
    assert kept.ids.tolist() == reference(name).encode(text, truncation=True, max_length=50)


@every_model
def test_windows(name):
    encoding = ours(name).tokenize(PROSE)
    windows = encoding.windows(32)
    assert max(map(len, windows)) <= 32
    assert [id for window in windows for id in window.ids] == encoding.ids.tolist()
    assert "".join("".join(w.text.decode() for w in windows).split()) == "".join(PROSE.split())


CITY = {"type": "object", "properties": {"city": {"type": "string", "description": "Où?"}}}
TOOLS = [{"type": "function", "function": {"name": "sky", "description": "", "parameters": CITY}}]
CHAT = [
    {"role": "system", "content": "Be brief."},
    {"role": "user", "content": f" {MULTILINGUAL[3]}\n\n"},
    {"role": "assistant", "content": CODE[:300]},
    {"role": "user", "content": AWKWARD[5]},
]


@pytest.mark.parametrize("name", CHATTY)
@pytest.mark.parametrize(
    ("messages", "options"),
    [
        (CHAT, {"add_generation_prompt": True}),
        (CHAT[1:3], {"add_generation_prompt": False}),
        (CHAT[:3], {"add_generation_prompt": False, "continue_final_message": True}),
        (CHAT, {"add_generation_prompt": True, "tools": TOOLS, "enable_thinking": False}),
    ],
)
def test_chats(name, messages, options):
    expected = reference(name).apply_chat_template(messages, return_dict=False, **options)
    # The second time, turns come from the cache.
    assert [ours(name).encode_chat(messages, **options) for _ in range(2)] == [expected] * 2


@pytest.mark.parametrize("name", ["smollm2", "mistral", "unigram", "wordpiece"])
def test_pickles(name):
    tokenizer = ours(name)
    copy, encoding = pickle.loads(pickle.dumps((tokenizer, tokenizer.tokenize(PROSE))))
    assert copy == tokenizer
    assert copy.encode(PROSE) == encoding.ids.tolist() == plain_ids(name, PROSE)
    assert encoding.offsets().tolist() == tokenizer.tokenize(PROSE).offsets().tolist()


def test_a_caveat_is_a_warning_at_load(tmp_path):
    shutil.copy(model_folder("smollm2") / "tokenizer.json", tmp_path)
    config = {"auto_map": {"AutoTokenizer": ["code.Tokenizer", None]}}
    (tmp_path / "tokenizer_config.json").write_text(json.dumps(config))
    with pytest.warns(UserWarning, match="auto_map"):
        [caveat] = Tokenizer.load(tmp_path).caveats
    assert "auto_map" in caveat
