"""The benchmarks never report what an earlier corpus, trainer or library made."""

import gzip
import json
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

BENCHMARKS = Path(__file__).parents[2] / "loadtest"
LINE = "the cat sat on the mat and the cat ate " * 20


@pytest.fixture
def cache(monkeypatch, tmp_path):
    """The module, with a folder of its own and a copy of the package's code to watch."""
    monkeypatch.syspath_prepend(BENCHMARKS)
    module = import_module("result_cache")
    unread = shutil.ignore_patterns("__pycache__", "data")
    copy = shutil.copytree(module.PACKAGE, tmp_path / "package", ignore=unread)
    monkeypatch.setattr(module, "PACKAGE", copy)
    monkeypatch.setattr(module, "WORK", tmp_path / "work")
    return module


def write_corpus(folder, text):
    (folder / "train").mkdir(exist_ok=True)
    stored = gzip.compress(json.dumps({"text": text}).encode() + b"\n", compresslevel=0, mtime=0)
    for domain in import_module("common").DOMAINS["english"]:
        (folder / "train" / f"{domain}.jsonl.gz").write_bytes(stored)


def ours(corpus, **settings):
    return import_module("common").trained_path(corpus, "news", 260, **settings)


def bpe(corpus):
    return import_module("common").word_bpe(corpus, "news", 260)


def wordpiece(corpus):
    import_module("bench_claims").Bench(corpus, False).subject("WordPiece", 40)
    return max((corpus / "work").glob("*.pickle"), key=lambda path: path.stat().st_mtime_ns)


def repeated(corpus):
    return import_module("common").repeated_corpus(corpus, 2000)[0]


@pytest.mark.parametrize("make", [ours, bpe, wordpiece, repeated])
def test_other_text_of_the_same_size_is_noticed(cache, tmp_path, make):
    write_corpus(tmp_path, LINE)
    first = make(tmp_path)
    content, written = first.read_bytes(), first.stat().st_mtime_ns
    write_corpus(tmp_path, LINE)
    assert make(tmp_path).stat().st_mtime_ns == written
    write_corpus(tmp_path, LINE.upper())
    assert make(tmp_path).read_bytes() != content


@pytest.mark.parametrize(
    ("make", "changed", "matters"),
    [
        (ours, "training/api.py", True),
        (ours, "corpus/corpus.py", True),
        (ours, "_engine*.so", True),
        (ours, "server/worker.py", False),
        (bpe, "evaluation/baselines.py", True),
        (bpe, "training/api.py", False),
        (wordpiece, "evaluation/peers.py", True),
    ],
)
def test_changed_code_is_noticed(cache, tmp_path, make, changed, matters):
    write_corpus(tmp_path, LINE)
    first = make(tmp_path)
    (file,) = cache.PACKAGE.glob(changed)
    file.write_bytes(file.read_bytes()[::-1])
    assert (make(tmp_path) != first) == matters


def test_other_settings_are_noticed(cache, tmp_path):
    write_corpus(tmp_path, LINE)
    assert ours(tmp_path) != ours(tmp_path, rule="fewest")


@pytest.mark.parametrize("make", [bpe, wordpiece])
def test_another_release_of_a_library_is_noticed(cache, tmp_path, monkeypatch, make):
    write_corpus(tmp_path, LINE)
    first = make(tmp_path)
    monkeypatch.setattr(cache, "version", lambda _library: "99")
    assert make(tmp_path) != first


def test_the_peers_look_for_what_the_training_environment_made(cache, monkeypatch):
    monkeypatch.setenv("LENGTHMAX_TEST_PEER_PYTHON", sys.executable)
    monkeypatch.setattr(cache, "version", lambda _library: "99")
    script = "import result_cache; print(result_cache.baseline_versions())"
    run = import_module("common").run_with_peers(
        "-c", script, cwd=BENCHMARKS, stdout=subprocess.PIPE
    )
    assert json.loads(run.stdout) == ["99", "99"]


def test_a_half_made_result_is_not_cached(cache):
    def make(path):
        path.write_text("half")
        raise OSError

    for _ in range(2):
        with pytest.raises(OSError):
            cache.cached("result.json", make, [])
