"""Learning phrases on top of a model's tokenizer."""

import json
from collections import Counter

import pytest
import tokenizers

from lengthmax import InputError, Tokenizer, TrainSettings, _engine, train
from lengthmax.training import TrainingCancelledError
from lengthmax.training.target import TrainTarget
from lengthmax.training.vocabulary import CANDIDATE
from lengthmax.words import JOIN
from support.cli import invoke
from support.phrases import awkward_texts, words_of
from support.samples import MULTILINGUAL
from support.shards import write_jsonl
from support.tiny_tokenizers import tiny_model_folder

PHRASES = 200


@pytest.fixture(scope="module")
def texts(speeches):
    return [text[at : at + 1000] for text in speeches[-40:-20] for at in range(0, 6000, 1000)]


@pytest.fixture(scope="module")
def trained(base, texts):
    return learn(base, texts)


def learn(base, texts, phrases=PHRASES, **options):
    return train(texts=texts, extend=base, vocab_size=base.vocab_size + phrases, **options)


def count(tok, texts):
    return len(tok.encode_batch_to_numpy(texts, allowed_special="all").ids)


def score(tok, texts, candidates=()):
    target = TrainTarget.of(TrainSettings(vocab_size=tok.vocab_size + 1), tok)
    vocabulary = target.start().adding(list(map(target.phrase_base().mark, candidates)), CANDIDATE)
    scores = _engine.Scores()
    scores.measure(
        vocabulary.compiled, "phrases", target.packer().pack(list(map(str.encode, texts)), False)
    )
    return scores


def test_the_trainer_counts_what_the_encoder_needs(extended):
    tok = extended.tok
    # The trainer passes over phrases that hold the control characters which it marks words with.
    tok = tok.with_phrases([text for text in tok.phrases if not set(text) & set("\x1d\x1e\x1f")])
    tok = tok.with_phrases([text for text in tok.phrases if not JOIN.search(text)])
    texts = [*awkward_texts(), "z" * 100_000, "\x1f\x1f of\x1e\x1f the\x1e"]
    assert score(tok, texts).tokens == count(tok, texts) < count(tok.base, texts)


def test_what_a_candidate_would_save_is_exact(trained, texts):
    without = trained.with_phrases(trained.phrases[20:])
    totals = score(without, texts, trained.phrases[:20]).totals()[-20:]
    for phrase, (saved, *_) in zip(trained.phrases, totals, strict=False):
        again = without.with_phrases([*without.phrases, phrase])
        assert saved == count(without, texts) - count(again, texts), phrase


def test_it_saves_more_than_the_commonest_runs_of_words(base, folder, trained, texts, speeches):
    theirs, savings = tokenizers.Tokenizer.from_file(str(folder / "tokenizer.json")), Counter()
    for words in (words_of(theirs, text) for text in texts):
        savings.update("".join(words[at : at + n]) for n in (1, 2, 3) for at in range(len(words)))
    for run in savings:
        savings[run] *= 0 if JOIN.search(run) else base.count(run) - 1
    naive = base.with_phrases([run for run, _ in savings.most_common(PHRASES)])
    grown = learn(base, texts, refine_rounds=0)
    assert count(trained, texts) <= count(grown, texts) < count(naive, texts)
    held_out = speeches[-10:-2]
    assert count(trained, held_out) < count(naive, held_out) < count(base, held_out)
    assert (trained.base, len(trained.phrases)) == (base, PHRASES)


def test_no_phrase_holds_a_join_or_part_of_a_marker(extended, texts):
    base = extended.tok.base
    chats = [base.render_chat([{"role": "user", "content": f"Answer: {text}"}]) for text in texts]
    tok = learn(base, chats, refine_rounds=1)
    assert not [text for text in tok.phrases if JOIN.search(text) or "|" in text or "im_" in text]
    prompt = tok.encode("user\nAnswer:")
    assert tok.encode("user\nAnswer: The")[: len(prompt)] == prompt


@pytest.mark.parametrize(
    ("settings", "is_refused"),
    [
        ({"max_token_bytes": 8}, lambda text: len(text.encode()) > 8),
        ({"word_separated": True}, lambda text: len(text.split()) > 1),
        ({"split_digits": True}, lambda text: any(map(str.isdigit, text))),
        ({"joins": [", "], "preset": "model"}, lambda text: ", " in text),
        ({"min_documents": 3}, lambda text: "rare" in text),
    ],
)
def test_settings_limit_the_phrases(base, texts, settings, is_refused):
    texts = [*texts[:40], " a rare year, 1999" * 50]
    assert any(map(is_refused, learn(base, texts, refine_rounds=1).phrases))
    assert not any(map(is_refused, learn(base, texts, refine_rounds=1, **settings).phrases))


def test_a_word_of_many_tokens_becomes_a_phrase_by_growing_alone(base):
    word = " достопримечательность"
    assert base.count(word) > 8
    assert learn(base, [f"{n}{word}" for n in range(9)], 1, refine_rounds=0).phrases == (word,)


def test_phrases_can_be_added_to_phrases(trained):
    more = learn(trained, MULTILINGUAL * 2, 20)
    assert more.phrases[:PHRASES] == trained.phrases
    assert (more.base, more.vocab_size) == (trained.base, trained.vocab_size + 20)


def test_threads_and_interruptions_change_nothing(base, texts, trained, tmp_path):
    checkpoint, notices, snapshots = tmp_path / "checkpoint.json", [], []
    options = {"checkpoint_dir": tmp_path, "checkpoint_seconds": 0, "on_notice": notices.append}

    def has_begun_refining():
        return checkpoint.exists() and json.loads(checkpoint.read_text())["state"]["steps_done"] > 3

    with pytest.raises(TrainingCancelledError):
        learn(base, texts, threads=1, cancelled=has_begun_refining, **options)
    options |= {"on_snapshot": snapshots.append, "snapshot_seconds": 0}
    assert learn(base, texts, threads=3, **options) == trained
    assert "Resuming" in notices[-1]
    assert {(snapshot.base, len(snapshot.phrases)) for snapshot in snapshots} == {(base, PHRASES)}


def test_too_little_text_gives_fewer_phrases_and_a_warning(base):
    for texts, expected in [([" of the", " of the"], (" of the",)), (["a"], ())]:
        with pytest.warns(UserWarning, match="too little text"):
            assert learn(base, texts).phrases == expected


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"phrases": 0}, "must be more than the .* tokens being extended"),
        ({"rule": "fewest"}, "longest first"),
        ({"split_joins": False}, "never holds a join"),
        ({"special_tokens": ["<new>"]}, "cannot add the special token"),
    ],
)
def test_what_is_refused(base, settings, message):
    with pytest.raises(InputError, match=message):
        learn(base, ["text"], **settings)


def test_the_command(folder, texts, trained, tmp_path):
    corpus, output = write_jsonl(tmp_path / "corpus.jsonl", texts), tmp_path / "phrases.json"
    flags = [corpus, "--vocab-size", trained.vocab_size, "--output", output, "--extend"]
    assert invoke("train", *flags, folder).stdout.strip() == trained.id
    assert Tokenizer.load(output) == trained
    unigram = tiny_model_folder(tmp_path / "t5", "unigram")
    assert "Unigram" in invoke("train", *flags, unigram, status=1).stderr
