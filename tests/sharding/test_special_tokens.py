"""Special tokens in the text get their ids if they are allowed, and a warning if they are not."""

import gzip
import random
import re
import shlex
from collections import Counter

import pytest

from lengthmax import Corpus, InputError, Tokenizer
from lengthmax.cluster import ThreadExecutor, open_executor
from lengthmax.corpus import batches
from lengthmax.sharding import ShardError, ShardSettings, ShardWarning, tokenize_corpus, writers
from support.cli import run_cli
from support.shards import read_documents, write_jsonl

START, END = "<|im_start|>", "<|im_end|>"
CHATS = [
    f"{START}user\nWhat is {n} and 1?{END}\n{START}assistant\n{n + 1}{END}" for n in range(1500)
]
CHAT = Tokenizer.from_tokens(["user", "assistant", "|>\n<|"], special_tokens=[START, END])


def test_the_command_warns_until_the_markers_are_allowed(tmp_path):
    CHAT.save(tmp_path / "vocab.json")
    source, output = write_jsonl(tmp_path / "chats.jsonl", CHATS), tmp_path / "shards"

    def stderr(*flags, status=0):
        arguments = [source, "--vocab", tmp_path / "vocab.json", *flags, "-o", output]
        return run_cli("tokenize-corpus", *arguments, status=status).stderr.decode()

    warning = stderr()
    assert f"'{END}' (3,000), '{START}' (3,000)" in warning
    assert "--allow-special" in warning
    assert read_documents(output) == CHAT.encode_batch(CHATS, add_eot=True)
    assert "other settings (no --allow-special)" in stderr("--allow-special", "all", status=1)

    warning = stderr("--allow-special", START, "--overwrite")
    assert (START in warning, END in warning) == (False, True)
    assert read_documents(output) == CHAT.encode_batch(CHATS, add_eot=True, allowed_special=[START])

    assert "Warning" not in stderr("--allow-special", "--overwrite")
    assert read_documents(output) == CHAT.encode_batch(CHATS, add_eot=True, allowed_special="all")


def test_the_advice_that_train_gives_can_be_followed(tmp_path):
    write_jsonl(tmp_path / "chats.jsonl", CHATS[:50])
    vocab, output = tmp_path / "vocab.json", tmp_path / "my shards"
    flags = ["--vocab-size", "300", "--special-token", START, "--special-token", END]
    trained = run_cli("train", tmp_path, *flags, "-o", vocab, "--emit-shards", output)
    (advice,) = re.findall(r"\(--vocab\) and (.*)", trained.stderr.decode())
    again = run_cli("tokenize-corpus", tmp_path, "--vocab", vocab, *shlex.split(advice))
    assert b"Warning" not in again.stderr
    ids = Tokenizer.load(vocab).encode_batch(CHATS[:50], add_eot=True, allowed_special="all")
    assert read_documents(output) == ids


@pytest.mark.parametrize("rule", ["longest", "fewest", "words"])
@pytest.mark.parametrize("piece_bytes", [5, 16, 37])
@pytest.mark.parametrize("allowed", [(), [START], "all"])
def test_markers_that_straddle_pieces(tmp_path, monkeypatch, rule, piece_bytes, allowed):
    monkeypatch.setattr(batches, "PIECE_BYTES", piece_bytes)
    specials = [START, END, f"{END}!", "a a\na", "東東", "!<|im"]
    tokenizer = Tokenizer.from_tokens(
        ["a<", "|>a", "aa", "<|im"], special_tokens=specials, rule=rule
    )
    parts, choices = [*specials, "<|im_", "end|>", "a", " ", "!", "東"], random.Random(1).choices
    texts = ["".join(choices(parts, k=length)) for length in (200, 1, 0, 3, 150)]
    texts += ["x" * 50 + "<|im_", "end|>"]  # two documents do not spell a marker between them
    warnings = []
    manifest = tokenize_corpus(
        Corpus.from_texts(texts),
        tokenizer,
        tmp_path,
        allowed_special=allowed,
        on_warning=warnings.append,
    )
    expected = tokenizer.encode_batch(texts, add_eot=True, allowed_special=allowed)
    assert read_documents(tmp_path) == expected

    uses = Counter(tokenizer.encode_batch_to_numpy(texts, allowed_special="all").ids.tolist())
    plain = [] if allowed == "all" else [name for name in specials if name not in allowed]
    assert manifest.plain_specials == {name: uses[tokenizer.special_tokens[name]] for name in plain}
    assert len(warnings) == bool(plain)


@pytest.mark.parametrize("compress", [False, True], ids=["many splits", "one split"])
def test_the_warning_covers_what_was_done_before_a_resume(tmp_path, monkeypatch, compress):
    source, output = (
        write_jsonl(tmp_path / "a.jsonl", [END, *["plain " * 200] * 6]),
        tmp_path / "out",
    )
    if compress:
        source.write_bytes(gzip.compress(source.read_bytes()))
    write, notices = writers.write_flat, []

    def write_only_two(stem, stream):
        if len(list(output.glob("*.bin"))) == 2:
            raise KeyboardInterrupt
        return write(stem, stream)

    def run():
        options = {"settings": ShardSettings(shard_size=1000), "executor": ThreadExecutor(1)}
        tokenize_corpus(Corpus(source), CHAT, output, on_notice=notices.append, **options)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(writers, "write_flat", write_only_two)
        run()
    for state in ("Resuming", "Keeping the finished"):
        with pytest.warns(ShardWarning, match=r"im_end\|>' \(1\)"):
            run()
        assert notices.pop().startswith(state)


def test_one_set_of_tokens_is_one_plan_however_it_is_named(tmp_path):
    def run(allowed):
        return tokenize_corpus(
            Corpus.from_texts(CHATS[:2]), CHAT, tmp_path, allowed_special=allowed
        )

    with pytest.raises(InputError, match="'<x>' is not a special token"):
        run(["<x>"])
    with pytest.raises(TypeError, match="must be a list"):
        run(END)
    assert run("all") == run(iter([END, "<pad>", START, "<eot>", END]))
    with pytest.raises(ShardError, match=r"other settings \(--allow-special '<eot>'"):
        run([END, START])


@pytest.mark.system
def test_on_ray(tmp_path):
    corpus, warnings = Corpus(write_jsonl(tmp_path / "chats.jsonl", CHATS)), []
    options = {"allowed_special": [START], "on_warning": warnings.append}
    options["settings"] = ShardSettings(shard_format="megatron", shard_size=50_000)
    on_threads = tokenize_corpus(corpus, CHAT, tmp_path / "threads", **options)
    with open_executor("local", 1) as executor:
        on_ray = tokenize_corpus(corpus, CHAT, tmp_path / "ray", executor=executor, **options)
    assert on_ray == on_threads
    assert on_ray.plain_specials == {END: 3000}
    assert len(warnings) == 2
