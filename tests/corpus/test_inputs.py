"""Paths, folders, globs, pipes and iterables, and the confinement to a root folder."""

import gzip
import io
import os
import sys

import pytest

from lengthmax.corpus import Corpus, CorpusError, OutsideRootError, ReadOptions


@pytest.fixture
def root(tmp_path, write):
    for name in ["b.txt", "a.txt", "sub/c.md", "sub/deep/d.txt", "odd [1].txt", ".git/config"]:
        write(f"root/{name}", name)
    write("outside/private.txt", "private")
    return tmp_path / "root"


def texts(corpus):
    return [document.decode() for document in corpus.documents()]


@pytest.mark.parametrize(
    ("inputs", "expected"),
    [
        (["."], ["a.txt", "b.txt", "odd [1].txt", "sub/c.md", "sub/deep/d.txt"]),
        (["b.txt", "a.txt"], ["b.txt", "a.txt"]),
        (["?.txt"], ["a.txt", "b.txt"]),
        (["odd [1].txt"], ["odd [1].txt"]),
        (["sub/**/*.txt"], ["sub/deep/d.txt"]),
        (["sub/**"], ["sub/c.md", "sub/deep/d.txt"]),
        (["s*/deep"], ["sub/deep/d.txt"]),
        ([".git/*"], [".git/config"]),
    ],
)
def test_inputs_are_listed_in_a_fixed_order(root, inputs, expected):
    assert texts(Corpus([root / name for name in inputs])) == expected
    assert texts(Corpus(inputs, root=root)) == expected


@pytest.mark.parametrize("name", ["missing.txt", "*.jsonl", "empty", "a.txt/x", "a\0", "-", ""])
def test_an_input_that_names_nothing_is_an_error(root, name):
    (root / "empty").mkdir()
    with pytest.raises(CorpusError) as caught:
        Corpus(["a.txt", name], root=root)
    assert str(root) not in str(caught.value)


def test_links_are_followed_but_not_in_circles(root):
    (root / "sub/deep/up").symlink_to("..")
    (root / "sub/link.txt").symlink_to("../a.txt")
    assert texts(Corpus("sub", root=root)) == ["sub/c.md", "sub/deep/d.txt", "a.txt"]


@pytest.mark.parametrize(
    "name",
    [
        "../outside/private.txt",
        "../outside/missing.txt",
        "../*/*.txt",
        "sub/../../outside",
        "{outside}/private.txt",
        "{outside}/*",
        "file-link.txt",
        "f*.txt",
        "sub/folder-link/private.txt",
        "sub/*/missing.txt",
        "**/private.txt",
        "sub",
    ],
)
def test_whatever_leads_out_of_the_root_is_refused(root, name):
    outside = root.parent / "outside"
    (root / "file-link.txt").symlink_to(outside / "private.txt")
    (root / "sub/folder-link").symlink_to(outside)
    with pytest.raises(OutsideRootError):
        Corpus(name.format(outside=outside), root=root)


def test_a_pipe_under_the_root_is_refused_rather_than_waited_for(root):
    os.mkfifo(root / "pipe")
    with pytest.raises(CorpusError, match="not a regular file"):
        Corpus("pipe", root=root)


def test_standard_input_is_recognised_and_can_be_spooled(tmp_path, monkeypatch):
    def piped():
        stream = io.BytesIO(gzip.compress(b'{"text": "a"}\n{"text": "b"}\n'))
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(stream))
        return Corpus("-")

    assert not piped().rereadable
    assert texts(piped()) == ["a", "b"]
    first, second = piped().spooled(tmp_path / "1"), piped().spooled(tmp_path / "2")
    assert texts(first) == texts(first) == ["a", "b"]
    assert first.fingerprint() == second.fingerprint()


def test_an_iterable_is_spooled_exactly(tmp_path):
    documents = ["a\r\n\u2028\0", "", '"é"']
    assert texts(Corpus.from_texts(iter(documents)).spooled(tmp_path)) == documents


@pytest.mark.parametrize(
    ("documents", "message"),
    [("one", "in a list"), (["a", None], r"texts\[1\] is NoneType"), (["a\udc00"], "position 1")],
)
def test_bad_items_are_named(documents, message):
    with pytest.raises(CorpusError, match=message):
        texts(Corpus.from_texts(documents))


def test_the_fingerprint_follows_content_and_options(root):
    before = Corpus(root).fingerprint()
    assert Corpus(".", root=root).fingerprint() == before
    assert Corpus(root, ReadOptions(documents="line")).fingerprint() != before
    (root / "a.txt").write_text("A.TXT")
    os.utime(root / "a.txt", (1, 1))
    assert Corpus(root).fingerprint() != before


def test_a_file_that_changes_after_listing_is_noticed(root):
    corpus = Corpus(root)
    (root / "b.txt").write_text("cut")
    with pytest.raises(CorpusError, match=r"b\.txt: changed"):
        texts(corpus)
