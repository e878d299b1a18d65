"""Folders as real tools write them: the data is read, and one line accounts for the rest."""

import gzip
import io
import json
import pickle
import random
import re
import shlex
import zipfile

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from lengthmax.corpus import Corpus, CorpusError, OutsideRootError, ReadOptions
from support.datasets import CARD, LFS_POINTER, PNG, arrow_stream, jsonl, parquet, write_tree

DATA, OLD = jsonl("a", "b"), parquet(text=["old"])
TABLE = parquet(text=["a", "b"])
NOISE = random.Random(0).randbytes(2000)
INFO = json.dumps({"features": {"text": {"dtype": "string"}}}, indent=2)
STATE = json.dumps({"_data_files": [{"filename": "data-00000-of-00001.arrow"}]}, indent=2)
SAVED = {
    "data-00000-of-00001.arrow": arrow_stream(text=["a", "b"]),
    "data-00001-of-00002.arrow": arrow_stream(text=["from an earlier save"]),
    "cache-0a1b.arrow": arrow_stream(indices=[1, 0]),
    "dataset_info.json": INFO,
    "state.json": STATE,
}


def commit(*, add=(), remove=(), **fields):
    actions = [{"commitInfo": {}}, *({"add": {"path": path, **fields}} for path in add)]
    return "\n".join(map(json.dumps, actions + [{"remove": {"path": path}} for path in remove]))


def log(version, ending="json"):
    return f"_delta_log/{version:020}.{ending}"


def checkpoint(**actions):
    stream = io.BytesIO()
    rows = {kind: [None, *({"path": path} for path in paths)] for kind, paths in actions.items()}
    pq.write_table(pa.table(rows), stream)
    return stream.getvalue()


def zipped():
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("a.txt", "a")
    return stream.getvalue()


def texts(corpus):
    return [document.decode() for document in corpus.documents()]


DATASETS = {
    "hub clone": {
        "README.md": CARD,
        "LICENSE": "MIT",
        "USAGE.md": "Load it.",
        "dataset_infos.json": INFO,
        "reviews.py": "import datasets",
        "scripts/clean.py": "pass",
        "figure.png": LFS_POINTER,
        "data/train-00000-of-00001.parquet": TABLE,
    },
    "hub clone of text": {"README.md": CARD, "a.txt": "a", "b.txt": "b"},
    "hub clone, plain card": {
        ".gitattributes": "*.parquet filter=lfs diff=lfs",
        "README.md": "Reviews",
        "data/a.txt": "a",
        "data/b.txt": "b",
    },
    "papers beside records": {
        "README.txt": "x",
        "LICENSE-2.0": "x",
        "MD5SUMS": "x",
        "a.jsonl": DATA,
    },
    "loading script": {"load.py": "import datasets\n", "a.jsonl": DATA},
    "metadata": {"metadata.json": '{"rows": 2}', "a.jsonl": DATA},
    "stray settings": {"features.json": INFO, "scores.json": '{"f1": 0.5}', "a.jsonl": DATA},
    "saved dataset": SAVED,
    "saved dict": {"dataset_dict.json": '{"splits": ["train"]}'}
    | {f"train/{name}": content for name, content in SAVED.items()},
    "spark": {
        "_SUCCESS": '{\n  "name" : "s3a"\n}',
        "_temporary/0/attempt_1/part-00000.json": DATA,
        "_started_1": "",
        "_common_metadata": OLD,
        "_logs/history": "x",
        "out_$folder$": "",
        "_day=1/part-00000.json": DATA,
    },
    "hadoop text": {"_SUCCESS": "", "part-r-00000": "a", "part-r-00001.gz": gzip.compress(b"b")},
    "athena": {"20240101_000000_00001_abcde_bucket-00000": TABLE, "q.csv.metadata": NOISE},
    "databricks": {
        "_committed_2": '{"added": ["part-00000-2.parquet"], "removed": ["part-00000-1.parquet"]}',
        "part-00000-1.parquet": OLD,
        "part-00000-2.parquet": TABLE,
    },
    "delta": {
        log(0): commit(add=["p=x/old.parquet"]),
        log(1): commit(add=["p=a%20b/new.parquet"], remove=["p=x/old.parquet"]),
        "p=x/old.parquet": OLD,
        "p=x/uncommitted.parquet": OLD,
        "p=a b/new.parquet": TABLE,
        "_change_data/cdc-0.parquet": OLD,
    },
    "delta checkpoint": {
        log(10, "checkpoint.0000000001.0000000002.parquet"): checkpoint(add=["1.parquet"]),
        log(10, "checkpoint.0000000002.0000000002.parquet"): checkpoint(add=["2.parquet"]),
        log(11): commit(remove=["1.parquet"]),
        "_delta_log/_last_checkpoint": '{"version": 10}',
        "0.parquet": OLD,
        "1.parquet": OLD,
        "2.parquet": TABLE,
    },
    "delta sidecar": {
        log(5, "checkpoint.80a0-e8.json"): '{"sidecar": {"path": "s.parquet"}}',
        "_delta_log/_sidecars/s.parquet": checkpoint(add=["1.parquet"]),
        "0.parquet": OLD,
        "1.parquet": TABLE,
    },
    "mac and windows": {
        "__MACOSX/notes/a.txt": NOISE,
        "notes/Icon\r": "",
        "notes/desktop.ini": "[.ShellClassInfo]".encode("utf-16"),
        "notes/Thumbs.db": NOISE,
        "notes/a.txt:Zone.Identifier": "[ZoneTransfer]",
        "notes/paper.pdf": "%PDF-1.7",
        "notes/photo": PNG,
        "notes/a.txt": "a",
        "notes/b.txt": "b".encode("utf-16"),
    },
}


@pytest.mark.parametrize("files", DATASETS.values(), ids=DATASETS)
def test_a_dataset_gives_its_data_and_accounts_for_every_other_file(tmp_path, files):
    folder = write_tree(tmp_path / "in", files)
    visible = [name for name in files if name[0] != "."]
    for corpus in (Corpus(folder), Corpus(folder / "**"), Corpus("*", root=tmp_path)):
        assert texts(corpus) == ["a", "b"]
        splits = pickle.loads(pickle.dumps(corpus.splits(1)))
        found = [text for split in splits for batch in split.batches() for text in batch.texts]
        assert found == [b"a", b"b"]
        notice = corpus.passed_over_notice()
        assert notice.startswith(f"Passed over {len(visible) - len(corpus.files)} file")
        assert notice.isprintable()


def test_the_notice_says_how_many_and_why(tmp_path):
    files = {"README.md": CARD, "a.jsonl": DATA, "1.png": PNG, "2.png": PNG, "3.png": PNG}
    assert Corpus(write_tree(tmp_path, files)).passed_over_notice() == (
        "Passed over 4 files: 3 images (1.png, 2.png, ...), 1 dataset card (README.md)."
    )


@pytest.mark.parametrize(
    "files",
    [
        {
            "README.md": "---\ntags: [a]\n---\nIndex",
            "LICENSE": "MIT",
            "_todo.txt": "a",
            "b.md": "b",
        },
        {"README.md": "Index", "_intro.txt": "a", "part-1.txt": "b"},
        {"README.md": "Only this"},
        {"a/README.md": CARD, "b/README.md": CARD},
        {"ORC.txt": "ORC is a format", "hive": "1\x01a\n2\x01b\n", "log": "\x1b[1mbold\x1b[0m"},
        {"README.md": "---\ntitle: Notes\nlicense: mit\n---\n", "authors.md": "a", "b.md": "b"},
        {"README.md": "Index", "202401_1.txt": "a", "part-00001.txt": "b", "_posts/c.md": "c"},
    ],
    ids=["notes", "chapters", "alone", "cards", "odd text", "front matter", "named like parts"],
)
def test_plain_documents_are_all_read(tmp_path, files):
    corpus = Corpus(write_tree(tmp_path, files))
    assert texts(corpus) == [files[name] for name in sorted(files)]
    assert corpus.passed_over_notice() is None


def indented(text):
    return json.dumps({"text": text}, indent=2)


LONG = "b" * (2 << 20)
NAMED_LIKE_SIDE_FILES = {
    "markdown": ({"README.md": CARD, "a.md": "a", "b.md": "b", "c.csv": "text\nc"}, "abc"),
    "one of many objects": ({"city.json": indented("a"), "state.json": indented("b")}, "ab"),
    "one of many lists": ({"city.json": '["a"]', "state.json": '["b"]'}, "ab"),
    "records": ({"a.jsonl": DATA, "licenses": jsonl("c")}, "abc"),
    "too long for a licence": ({"a.jsonl": jsonl("a"), "license_texts.txt": LONG}, ["a", LONG]),
}


@pytest.mark.parametrize(
    ("files", "documents"), NAMED_LIKE_SIDE_FILES.values(), ids=NAMED_LIKE_SIDE_FILES
)
def test_data_that_is_named_like_a_side_file_is_read(tmp_path, files, documents):
    assert texts(Corpus(write_tree(tmp_path, files))) == list(documents)


def test_json_with_words_in_it_is_not_taken_for_settings(tmp_path):
    files = {"README.md": "Reviews", "a.json": '{"data": [{"body": "so good"}]}'}
    with pytest.raises(CorpusError, match=r"--text-column 'data\[\].body'"):
        texts(Corpus(write_tree(tmp_path, files)))


@pytest.mark.parametrize("manifest", ["package.json", "settings/other.json"])
def test_a_source_repository_is_read_as_text(tmp_path, manifest):
    source = {
        "README.md": "# Tool",
        "LICENSE": "MIT",
        manifest: '{\n  "name": "x"\n}\n',
        "package-lock.json": json.dumps({"packages": ["x" * 99] * 999}),
        "yarn.lock": "x@1",
        "locale/en.json": '{\n  "text": "Text"\n}',
        "tests/cases.csv": "a,b\n1,2\n",
        "pkg/__init__.py": "import os",
        "pkg/_private.py": "text,rest = 1,2",
        "pkg/_metadata.py": "version = 1",
        **{f"src/{number}.js": "let a" for number in range(4)},
    }
    binary = {
        "logo.png": PNG,
        "pkg/__pycache__/a.pyc": NOISE,
        "a.o": NOISE,
        "tests/a.zip": zipped(),
    }
    corpus = Corpus(write_tree(tmp_path, source | binary))
    assert sorted(texts(corpus)) == sorted(source.values())
    assert re.fullmatch(
        r"Passed over 4 files: 2 compiled .* 1 zip archive.* Read as source text.* 5 files .*",
        corpus.passed_over_notice(),
    )


def test_scripts_do_not_turn_a_dataset_into_source(tmp_path):
    files = {"a.py": "pass", "b.py": "pass", "train.csv": "id,review\n" + "1,so good\n" * 9999}
    with pytest.raises(CorpusError, match="--text-column review"):
        texts(Corpus(write_tree(tmp_path, files)))


def test_each_folder_is_judged_by_itself(tmp_path):
    files = {"hub/README.md": CARD, "hub/a.jsonl": DATA, "notes/README.md": "c", "notes/d.txt": "d"}
    assert texts(Corpus(write_tree(tmp_path, files))) == ["a", "b", "c", "d"]


def test_a_file_named_outright_is_read(tmp_path):
    write_tree(tmp_path, {"README.md": CARD, "_SUCCESS": "done", "_temporary/a.jsonl": DATA})
    names = ["README.md", "_SUCCESS", "_temporary"]
    corpus = Corpus(names, ReadOptions(exclude=["*.md"]), root=tmp_path)
    assert texts(corpus) == [CARD, "done", "a", "b"]


UNREADABLE = {
    "part-00000.orc": (b"ORC" + NOISE, "ORC file"),
    "000000_0": (b"Obj\x01" + NOISE, "Avro file"),
    "part-00000": (NOISE, "binary file"),
    "part-00000.snappy": (NOISE, "Snappy file"),
    "b.jsonl.lz4": (b"\x04\x22\x4d\x18" + NOISE, "lz4 file"),
    "b.xlsx": (zipped(), "workbook: save it as CSV"),
    "it's [1].zip": (zipped(), "zip archive"),
    "b.parquet": (LFS_POINTER, "git lfs pull"),
    "b.arrow": (LFS_POINTER, "git lfs pull"),
    "b.zip": (LFS_POINTER, "git lfs pull"),
    "b.txt": (NOISE, "binary file"),
    "b.jsonl": (NOISE, "binary file"),
}


@pytest.mark.parametrize("name", UNREADABLE)
def test_data_that_cannot_be_read_stops_the_run_until_it_is_excluded(tmp_path, name):
    content, cause = UNREADABLE[name]
    write_tree(tmp_path, {"README.md": CARD, "a.jsonl": DATA, name: content})
    with pytest.raises(CorpusError, match=cause) as refusal:
        texts(Corpus(tmp_path))
    hinted = shlex.split(str(refusal.value).partition("--exclude")[2])
    assert texts(Corpus(tmp_path, ReadOptions(exclude=hinted))) == ["a", "b"]


def test_text_in_another_encoding_is_not_taken_for_binary(tmp_path):
    for name, encoding in [("train.pt", "cp1252"), ("a.txt", "utf-16-be"), ("a.doc", "cp1252")]:
        folder = write_tree(tmp_path / name, {name: "não é nada".encode(encoding)})
        with pytest.raises(CorpusError, match=f"--encoding .*{encoding}"):
            texts(Corpus(folder))
        assert texts(Corpus(folder, ReadOptions(encoding=encoding))) == ["não é nada"]


def test_a_folder_of_side_files_alone_is_an_error(tmp_path):
    corpus = Corpus(write_tree(tmp_path, {"a.png": PNG}))
    for use in (corpus.require_files, corpus.batches, corpus.by_file, lambda: corpus.splits(1)):
        with pytest.raises(CorpusError, match=r"no documents there.*1 image"):
            use()


def test_a_glob_within_a_delta_table_follows_its_log(tmp_path):
    write_tree(tmp_path, DATASETS["delta"])
    assert texts(Corpus(tmp_path / "p=*/*.parquet")) == ["a", "b"]
    assert texts(Corpus(["p=x", "p=a b"], root=tmp_path)) == ["a", "b"]
    assert texts(Corpus(tmp_path / "p=x/old.parquet")) == ["old"]


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({log(0): commit(add=["a.parquet"], deletionVector={"cardinality": 1})}, "deletion vector"),
        ({log(3): commit(add=["a.parquet"])}, "commits are missing"),
        ({log(0): '{"add": {"pa'}, "not a readable Delta log"),
        ({log(3, "checkpoint.parquet"): "cut"}, "not a readable Delta log"),
    ],
)
def test_a_delta_table_whose_rows_are_in_doubt_is_refused(tmp_path, files, cause):
    with pytest.raises(CorpusError, match=cause):
        Corpus(write_tree(tmp_path, {"a.parquet": TABLE, **files}))


@pytest.mark.parametrize(
    ("globs", "kept"),
    [
        (["*.md"], "a.txt sub/deep/d.txt test.txt"),
        (["sub"], "a.txt test.txt"),
        (["deep/", "test*/"], "a.txt sub/c.md test.txt"),
        (["sub/*.md", "./a.txt"], "sub/deep/d.txt test.txt"),
        (["sub/**/*.txt"], "a.txt sub/c.md test.txt"),
        (["in/sub/deep"], "a.txt sub/c.md test.txt"),
        (["*test*", "in"], "a.txt sub/c.md sub/deep/d.txt"),
    ],
)
def test_exclude(tmp_path, globs, kept):
    names = ["a.txt", "sub/c.md", "sub/deep/d.txt", "test.txt"]
    folder = write_tree(tmp_path / "in", {name: name for name in names})
    corpus = Corpus(folder, ReadOptions(exclude=globs))
    assert texts(corpus) == kept.split()
    assert f"{len(names) - len(kept.split())} excluded file" in corpus.passed_over_notice()


def test_a_broken_link_is_an_error_unless_excluded(tmp_path):
    write_tree(tmp_path, {"a.jsonl": DATA})
    (tmp_path / "b.jsonl").symlink_to("missing")
    with pytest.raises(CorpusError, match=r"b\.jsonl: No such file"):
        Corpus(tmp_path)
    assert texts(Corpus(tmp_path, ReadOptions(exclude=["b.*"]))) == ["a", "b"]


@pytest.mark.parametrize(
    ("link", "spec"),
    [("Thumbs.db", "."), ("skip", "."), ("_delta_log", "*.parquet"), ("state.json", "*.arrow")],
)
def test_a_side_file_cannot_lead_out_of_the_root(tmp_path, link, spec):
    root = write_tree(tmp_path / "root", {"a.parquet": TABLE, "a.arrow": arrow_stream(text=["a"])})
    (root / link).symlink_to(write_tree(tmp_path / "outside", {"private.txt": "private"}))
    with pytest.raises(OutsideRootError):
        Corpus(spec, ReadOptions(exclude=["skip"]), root=root)


def test_a_log_above_the_root_is_not_read(tmp_path):
    write_tree(tmp_path, {log(0): "private", "root/a.parquet": TABLE})
    assert texts(Corpus(".", root=tmp_path / "root")) == ["a", "b"]


def test_what_a_run_left_behind_has_no_say(tmp_path):
    write_tree(tmp_path, {"README.md": "x", "a.jsonl": DATA, "run/notes": "y", "run/a.bin": NOISE})
    corpus = Corpus(tmp_path).without(lambda path: path.parent.name == "run")
    assert texts(corpus) == ["a", "b"]
    assert corpus.passed_over_notice().startswith("Passed over 1 file")
    assert [file.path.name for file in corpus.listed] == ["README.md", "a.jsonl"]
