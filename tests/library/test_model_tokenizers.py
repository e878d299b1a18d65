"""A model's own tokenizer behind the library's API, against the `tokenizers` package."""

import json
import pickle
import random
from pathlib import Path

import pytest
import tokenizers

from lengthmax import DecodeStream, IncrementalEncoder, InputError, Tokenizer, VocabularyError
from lengthmax.export import export
from support.samples import CODE, MULTILINGUAL
from support.tiny_tokenizers import KINDS, tiny_model_folder

FIXTURES = Path(__file__).parents[1] / "fixtures"
TEXTS = [
    *MULTILINGUAL,
    CODE,
    "",
    " ",
    "  Hello, world!  ",
    "a , b .\r\n\t\0",
    "né 東京 🙂 e\u0301 ␣ Ġ ▁",
    "hi<|im_end|>\n<|im_start|> there<|tools|>[]</s>[SEP]",
    "z" * 20_000,
]


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    return {kind: tiny_model_folder(tmp_path_factory.mktemp(kind), kind) for kind in KINDS}


@pytest.fixture(scope="module", params=KINDS)
def pair(request, folders):
    folder = folders[request.param]
    return Tokenizer.load(folder), tokenizers.Tokenizer.from_file(str(folder / "tokenizer.json"))


def reference_encoding(reference, text, parses=False, adds=False):
    reference.encode_special_tokens = not parses
    return reference.encode(text, add_special_tokens=adds)


@pytest.mark.parametrize(("parses", "adds"), [(False, False), (True, False), (True, True)])
def test_every_way_to_encode_gives_the_librarys_ids(pair, parses, adds):
    tok, reference = pair
    options = {"allowed_special": "all" if parses else (), "add_special_tokens": adds}
    expected = [reference_encoding(reference, text, parses, adds).ids for text in TEXTS]
    assert [tok.encode(text, **options) for text in TEXTS] == expected
    assert [tok.tokenize(text, **options).ids.tolist() for text in TEXTS] == expected
    assert tok.encode_batch(TEXTS * 3, threads=2, **options) == expected * 3


def test_only_the_allowed_special_tokens_are_recognised(pair):
    tok, _ = pair
    ids = tok.encode("<|im_start|>a<|im_end|>", allowed_special=["<|im_end|>"])
    assert ids[-1] == tok.special_tokens["<|im_end|>"]
    assert tok.special_tokens["<|im_start|>"] not in ids


def test_offsets_are_the_librarys(pair):
    tok, reference = pair
    for text in TEXTS:
        offsets = tok.tokenize(text, allowed_special="all").offsets("chars")
        assert list(map(tuple, offsets)) == reference_encoding(reference, text, True).offsets


def test_a_byte_level_tokens_offsets_are_those_of_its_own_bytes(folders):
    encoding = Tokenizer.load(folders["byte_level"]).tokenize(["né 𝔸 🙂", [40, 41], "東京"])
    assert [encoding.source[start:end] for start, end in encoding.offsets()] == encoding.pieces()


@pytest.mark.parametrize("side", ["left", "right"])
def test_truncation_keeps_the_added_tokens_and_loses_no_text(pair, side):
    tok, _ = pair
    text = "Hello,  world! The user asks: né 東京 🙂 "
    whole = pickle.loads(pickle.dumps(tok.tokenize(text, add_special_tokens=True)))
    added = len(whole) - tok.count(text)
    for limit in range(added, len(whole)):
        kept = whole.truncate(limit, side)
        assert len(kept) <= limit
        assert len(kept) + len(kept.cut) == len(whole)
        first, second = (kept.cut, kept) if side == "left" else (kept, kept.cut)
        assert first.text.decode() + second.text.decode() == text


def test_a_stream_joins_to_the_whole_decoding(pair):
    tok, reference = pair
    for text in TEXTS[:-1]:
        ids = tok.encode(text, allowed_special="all", add_special_tokens=True)
        for skip in (False, True):
            assert tok.decode(ids, skip_special=skip) == reference.decode(ids, skip)
    rng = random.Random(0)
    for _ in range(300):
        ids, skip = rng.choices(range(tok.vocab_size), k=rng.randrange(8)), rng.random() < 0.5
        stream = DecodeStream(tok, skip_special=skip)
        streamed = "".join(map(stream.push, ids)) + stream.finish()
        assert streamed == tok.decode(ids, skip_special=skip)


def test_streaming_sentencepiece(folders):
    tok = Tokenizer.load(folders["byte_fallback"])
    names = json.loads((folders["byte_fallback"] / "tokenizer.json").read_text())["model"]["vocab"]

    def pieces(tokens, **settings):
        stream = DecodeStream(tok, **settings)
        return [*(stream.push(names[token]) for token in tokens.split()), stream.finish()]

    assert pieces("▁the ▁a") == ["the", " a", ""]
    assert pieces("▁a", prompt=[names["▁the"]]) == [" a", ""]
    assert pieces("<s> ▁the", skip_special=True) == ["", "the", ""]
    assert pieces("▁the <0x41> <0xC3> ▁a") == ["the", "A", "", "\ufffd a", ""]
    assert pieces("▁the <0xC3>") == ["the", "", "\ufffd"]
    assert pieces("▁a ▁the ▁a", stop=["e a"]) == ["a", " th", "", ""]


def test_a_pickle_keeps_offsets_and_a_streams_place(pair):
    tok, _ = pair
    encoding = tok.tokenize("  né 東京, one of the best", add_special_tokens=True)
    twin = pickle.loads(pickle.dumps(encoding))
    assert (twin.source, twin.pieces()) == (encoding.source, encoding.pieces())
    assert twin.offsets("chars").tolist() == encoding.offsets("chars").tolist()

    ids, stream = tok.encode("one of the best"), DecodeStream(tok)
    first = stream.push(ids[0])
    assert first + pickle.loads(pickle.dumps(stream)).push(ids[1:]) == tok.decode(ids)


def test_a_long_list_is_decoded_as_the_library_decodes_it(pair):
    tok, reference = pair
    ids = tok.encode("one of the best " * 2000)
    assert tok.decode(ids) == reference.decode(ids)


def test_the_ends_come_from_the_models_named_tokens(folders):
    tok = Tokenizer.load(folders["wordpiece"])
    ids = tok.encode("hello", add_bos=True, add_eot=True)
    assert ids == tok.encode("[CLS]hello[SEP]", allowed_special="all")
    assert tok.pad_id == tok.special_tokens["[PAD]"]
    alone = Tokenizer.from_bytes((folders["byte_level"] / "tokenizer.json").read_bytes())
    with pytest.raises(InputError, match="names no eos_token"):
        alone.encode("hello", add_eot=True)


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda tok: tok.encode(b"ab\xff"), "not UTF-8 at byte 2"),
        (lambda tok: tok.stable_prefix("a"), "a stable prefix needs a Length-MAX vocabulary"),
        (IncrementalEncoder, "needs a Length-MAX vocabulary"),
        (lambda tok: tok.learned_tokens(), "needs a Length-MAX vocabulary"),
        (lambda tok: tok.decode([1, tok.vocab_size]), "at index 1"),
        (lambda tok: tok.encode("a", add_bos=True, add_special_tokens=True), "cannot be combined"),
    ],
)
def test_what_cannot_hold_is_refused_by_name(folders, attempt, cause):
    with pytest.raises(InputError, match=cause):
        attempt(Tokenizer.load(folders["byte_level"]))


def test_our_export_keeps_its_eos_and_is_refused_once_edited(tmp_path):
    ours = Tokenizer.from_tokens(["one of"], special_tokens=["<|im_end|>"])
    export(ours, tmp_path / "chat", eos_token="<|im_end|>")
    assert Tokenizer.load(tmp_path / "chat").eot_id == ours.special_tokens["<|im_end|>"]
    (path,) = export(ours, tmp_path / "bare", format="tokenizers")
    assert Tokenizer.load(path) == ours
    edited = tokenizers.Tokenizer.from_file(str(path))
    edited.add_tokens(["<new>"])
    with pytest.raises(VocabularyError, match="use it unedited"):
        Tokenizer.from_bytes(edited.to_str().encode())


def test_it_is_stored_whole(pair, tmp_path):
    tok, _ = pair
    tok.save(tmp_path / "tokenizer.json")  # Whatever its name, it is known by its content.
    as_on_windows = tok.to_bytes().decode().replace("\n", "\r\n").encode("utf-16")
    for copy in (
        Tokenizer.load(tmp_path / "tokenizer.json"),
        Tokenizer.from_bytes(as_on_windows),
        pickle.loads(pickle.dumps(tok)),
    ):
        assert (copy.id, copy.chat_template) == (tok.id, tok.chat_template)
        assert copy.encode_batch(TEXTS) == tok.encode_batch(TEXTS)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b"there is no role", b"there is no r0le"),
        (b'"max_model_len": 512', b'"max_model_len": 513'),
        (b'"eos_token": "<|im_end|>"', b'"eos_token": "<|im_start|>"'),
        (b'"add_prefix_space":false', b'"add_prefix_space":true'),
    ],
)
def test_the_id_covers_all_that_decides_the_output(folders, old, new):
    file = Tokenizer.load(folders["byte_level"]).to_bytes()
    assert old in file
    with pytest.raises(VocabularyError, match="checksum"):
        Tokenizer.from_bytes(file.replace(old, new))


def test_a_damaged_pipeline_is_an_error_and_no_panic(folders):
    file, rng = Tokenizer.load(folders["byte_fallback"]).to_bytes(), random.Random(0)
    for _ in range(100):
        at = rng.randrange(file.index(b'"tokenizer"'), len(file) - 3)
        with pytest.raises(VocabularyError):
            Tokenizer.from_bytes(file[:at] + rng.choice([b"9", b"x", b'"', b"]"]) + file[at:])


@pytest.mark.parametrize(
    ("name", "id", "ids"),
    [
        (
            "vocabulary-v3-huggingface.json",
            "e84dcf225ccb68a81ebc52e05ae49138",
            [1, 14, 15, 5, 10, 11, 8, 5, 3, 4, 2],
        ),
        (
            "vocabulary-v3-template.json",
            "9a1de698f4140c182e9cae74b146dc31",
            [258, 259, 260, 32, 195, 169, 256],
        ),
    ],
)
def test_files_of_version_3_keep_their_ids(name, id, ids):
    tok = Tokenizer.load(FIXTURES / name)
    assert (tok.id, tok.encode_chat([{"role": "user", "content": "one of the é"}])) == (id, ids)
    assert tok.to_bytes() == (FIXTURES / name).read_bytes()
