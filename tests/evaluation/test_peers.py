"""Other libraries' tokenizers are measured as those libraries run them."""

import pytest
import sentencepiece
from tokenizers import Tokenizer, models, pre_tokenizers, processors

import lengthmax
from lengthmax.corpus import Corpus
from lengthmax.errors import InputError
from lengthmax.evaluation import LengthmaxSubject, evaluate, peers
from lengthmax.evaluation.baselines import train_baseline
from lengthmax.evaluation.peers import load_peer
from lengthmax.export import export
from support.samples import MULTILINGUAL


def measure(subject, *texts):
    return evaluate(Corpus.from_texts(texts), [subject]).tokenizers[0]


@pytest.fixture
def bert(tmp_path):
    vocabulary = {token: id for id, token in enumerate(["[UNK]", "[CLS]", "play", "##ing", "."])}
    tokenizer = Tokenizer(models.WordPiece(vocabulary, unk_token="[UNK]"))
    tokenizer.pre_tokenizer = pre_tokenizers.BertPreTokenizer()
    tokenizer.post_processor = processors.TemplateProcessing("[CLS] $A", None, [("[CLS]", 1)])
    tokenizer.enable_truncation(2)
    tokenizer.enable_padding(length=64)
    tokenizer.save(str(tmp_path / "tokenizer.json"))
    return load_peer(tmp_path)


def test_truncation_padding_and_added_tokens_do_not_count(bert):
    assert measure(bert, "play playing.").total.tokens == 4


def test_word_pieces_and_unknown_words(bert):
    result = measure(bert, "play playing. 東京")
    assert vars(result.composition_of_text) == {
        "words": 1 / 5,
        "multi_word": 0,
        "fragments": 2 / 5,
        "other": 2 / 5,
    }
    assert result.fallback.byte_fallback_rate == 1 / 5
    assert result.fallback.coverage == 1 - 6 / 20
    assert not result.lossless


@pytest.mark.parametrize(
    ("settings", "spellings", "texts"),
    [
        ({"byte_fallback": True}, ["▁the", "<0xE6>", "é"], [b" the", b"\xe6", "é".encode()]),
        ({"end_of_word_suffix": "</w>"}, ["the</w>", "un"], [b"the ", b"un"]),
    ],
)
def test_other_ways_of_spelling_tokens(settings, spellings, texts):
    model = models.BPE({spelling: id for id, spelling in enumerate(spellings)}, [], **settings)
    assert peers.HuggingFaceSubject("peer", Tokenizer(model)).tokens == texts


def test_a_long_document_is_encoded_in_slices(bert, monkeypatch):
    monkeypatch.setattr(peers, "MAX_CHARACTERS", 10)
    assert measure(bert, "play " * 7, "play").total.tokens == 8


def test_an_export_measures_as_its_source_does(tmp_path, speeches):
    source = lengthmax.Tokenizer.from_tokens(["of the ", "the ", "ing", "ст", "的"])
    export(source, tmp_path)
    subjects = [LengthmaxSubject("source", source), load_peer(tmp_path / "tokenizer.json")]
    corpus = Corpus.from_texts([speeches[0], "hi<eot>", *MULTILINGUAL])
    ours, theirs = (vars(result) for result in evaluate(corpus, subjects).tokenizers)
    assert {key for key in ours if ours[key] != theirs[key]} == {"name", "library", "vocabulary_id"}


def test_a_sentencepiece_model_without_byte_fallback(tmp_path, speeches):
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=iter(speeches[0].split(". ")),
        model_prefix=str(tmp_path / "tokenizer"),
        vocab_size=200,
        minloglevel=2,
    )
    text = "the people 東京 of the nation"
    ids = sentencepiece.SentencePieceProcessor(str(tmp_path / "tokenizer.model")).encode(text)
    result = measure(load_peer(tmp_path), text)
    assert (result.vocab_size, result.total.tokens) == (200, len(ids))
    assert result.fallback.byte_fallback_rate == 1 / len(ids)
    assert result.fallback.coverage == 1 - 6 / len(text.encode())
    assert result.top_50[0][0] in (" the", " ")


@pytest.mark.parametrize("kind", ["bpe", "wordpiece", "sentencepiece"])
def test_baselines_have_the_size_asked_and_stay_within_words(kind, speeches):
    baseline = train_baseline(kind, Corpus.from_texts(speeches[-2:]), 800)
    result = measure(baseline, speeches[-3], *MULTILINGUAL)
    assert result.vocab_size == 800
    assert result.composition_of_entries.multi_word == 0
    assert result.composition_of_entries.words > 0.1
    assert result.lossless == (kind != "wordpiece")


@pytest.mark.parametrize("kind", ["bpe", "sentencepiece"])
def test_a_broken_training_file_is_named(kind, tmp_path):
    (tmp_path / "cut.jsonl").write_text('{"text": "fine"}\n{"text": "cu')
    with pytest.raises(InputError, match=r"cut\.jsonl"):
        train_baseline(kind, Corpus([tmp_path / "cut.jsonl"]), 300)


@pytest.mark.parametrize("content", [b"", b"{}", b"plain text"])
def test_any_other_file_is_refused(content, tmp_path):
    (tmp_path / "other").write_bytes(content)
    with pytest.raises(InputError, match="other is neither"):
        load_peer(tmp_path / "other")
