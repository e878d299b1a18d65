"""Paths in `--text-column` mean the same in every format, and a suggested one works."""

import json
import re
import shlex

import pyarrow as pa
import pytest

from lengthmax.corpus import CorpusError
from lengthmax.corpus.formats import decoding, json_stream, jsonl
from support.datasets import arrow_file, arrow_stream, parquet


def columns(records):
    return {key: [record[key] for record in records] for key in records[0]}


def padded(records):
    return [record | {"numbers": [0] * 400} for record in records]


WRITERS = {
    "a.jsonl": lambda records: "\n".join(map(json.dumps, records)),
    "long.jsonl": lambda records: "\n".join(map(json.dumps, padded(records))),
    "a.json": lambda records: json.dumps(records, indent=2),
    "long.json": lambda records: json.dumps(padded(records)),
    "a.parquet": lambda records: parquet(**columns(records)),
    "a.arrow": lambda records: arrow_stream(**columns(records)),
    "a.feather": lambda records: arrow_file(**columns(records)),
}


@pytest.fixture(params=WRITERS)
def read_records(request, read, monkeypatch):
    if request.param.startswith("long"):
        request.getfixturevalue("tiny_blocks")
        monkeypatch.setattr(jsonl, "LONG_LINE_BYTES", 400)
        monkeypatch.setattr(json_stream, "WINDOW_CHARS", 200)
    name = request.param
    return lambda records, **options: read(name, WRITERS[name](records), **options)


def chat(*contents):
    return {"id": 1, "messages": [{"role": "user", "content": text} for text in contents]}


A, B = "the first document is this", "and here is the sécond"
PATHS = {
    "doc.body": [{"doc": {"n": 1, "body": A}}, {"doc": {"n": 2, "body": B}}],
    "messages[].content": [chat(A, None, B)],
    "lines[]": [{"lines": [A]}, {"lines": [B]}],
    "a[].b[][].c": [{"a": [{"b": [[{"c": A}], [{"c": B}]]}]}],
    "meta.file.name": [{"meta": {"file.name": A}}, {"meta": {"file.name": B}}],
    "it's $HOME.a b": [{"it's $HOME": {"a b": A}}, {"it's $HOME": {"a b": B}}],
}


@pytest.mark.parametrize("path", PATHS)
def test_the_error_suggests_the_path_that_reads_the_text(read_records, path):
    with pytest.raises(CorpusError, match="no column 'text'") as refusal:
        read_records(PATHS[path])
    assert "--skip-invalid" not in str(refusal.value)
    assert shlex.split(str(refusal.value).partition("--text-column")[2]) == [path]
    assert read_records(PATHS[path], text_column=path) == [A, B]
    assert read_records(PATHS[path], text_column=path.upper()) == [A, B]


@pytest.mark.parametrize("path", ["messages", "messages[]", "messages.content", "messages[].value"])
def test_a_path_that_misses_is_corrected(read_records, path):
    with pytest.raises(CorpusError, match=r"--text-column 'messages\[\].content'$"):
        read_records([chat(A, B)], text_column=path)


@pytest.mark.parametrize("name", [name for name in WRITERS if name.startswith("a.")])
def test_dotted_keys_empty_lists_and_nulls(read, name):
    def read_records(records, path, **options):
        return read(name, WRITERS[name](records), text_column=path, **options)

    assert read_records([{"doc": {"body": B}, "doc.body": A}], "doc.body") == [A]
    assert read_records([chat(A), chat()], "messages[].content") == [A]
    with pytest.raises(CorpusError, match=r"is null; --skip-invalid"):
        read_records([chat(None), chat(A)], "messages[].content")
    assert read_records([chat(None), chat(A)], "messages[].content", skip_invalid=True) == [A]


def test_text_of_another_shape_is_not_dropped_in_silence(read):
    line = json.dumps(chat(A, [{"type": "text", "text": B}]))
    for path in ("messages[].content", "messages[].content[].text"):
        with pytest.raises(CorpusError, match="line 1"):
            read("a.jsonl", line, text_column=path)


@pytest.mark.parametrize(
    ("path", "values"),
    [
        ("c", pa.array([A, B], pa.large_string())),
        ("c", pa.array([A, B]).dictionary_encode()),
        ("c[]", pa.array([[A], [B]], pa.large_list(pa.large_string()))),
        ("c[]", pa.array([[A, B]], pa.list_(pa.string(), 2))),
        ("c.d", pa.StructArray.from_arrays([pa.array([A, B]).dictionary_encode()], ["d"])),
        ("c.en", pa.array([[("en", A)], [("de", "x"), ("en", B)]], pa.map_(pa.utf8(), pa.utf8()))),
    ],
)
def test_arrow_s_types(read, path, values):
    assert read("a.parquet", parquet(c=values), text_column=path) == [A, B]
    assert read("a.arrow", arrow_stream(c=values), text_column=path) == [A, B]


def test_pandas_column_layout_is_named_and_can_be_read(read):
    content = json.dumps({"id": {"0": 0, "1": 1}, "text": {"0": A, "1": B}})
    with pytest.raises(CorpusError, match=r"pandas' column layout.*--text-column 'text\[\]'$"):
        read("a.json", content)
    assert read("a.json", content, text_column="text[]") == [A, B]


@pytest.mark.parametrize("is_long", [False, True])
@pytest.mark.parametrize(
    ("path", "content"),
    [
        ("[]", {f"doc{number}": A for number in range(9)}),
        ("[].body", {title: {"body": A} for title in "abcdefghi"}),
        ("pages[].body", {"pages": {title: {"body": A} for title in "abcdefghi"}}),
    ],
)
def test_the_path_to_documents_under_their_ids_reaches_all(
    read, monkeypatch, is_long, path, content
):
    if is_long:
        monkeypatch.setattr(decoding, "BLOCK_BYTES", 23)
        monkeypatch.setattr(json_stream, "WINDOW_CHARS", 60)
    with pytest.raises(CorpusError) as refusal:
        read("a.json", json.dumps(content, indent=1))
    assert shlex.split(str(refusal.value).partition("--text-column")[2]) == [path]
    assert read("a.json", json.dumps(content, indent=1), text_column=path) == [A] * 9


def test_numbered_columns_are_not_ids(read):
    columns = {"c1": ["a"], "c2": [A], "c3": ["b"], "c4": ["c"]}
    for name, content in [("a.parquet", parquet(**columns)), ("a.csv", f"c1,c2,c3,c4\na,{A},b,c")]:
        with pytest.raises(CorpusError, match=r"--text-column c2$"):
            read(name, content)


@pytest.mark.parametrize(
    ("path", "record"),
    [
        ("messages[].content", chat(A, [{"type": "text", "text": "a b"}])),
        ("data[][]", {"columns": ["id", "review"], "data": [[1, A], [2, B]]}),
    ],
)
def test_labels_are_not_suggested_in_place_of_text_of_mixed_shapes(read, path, record):
    with pytest.raises(CorpusError, match=re.escape(f"--text-column '{path}' reaches the most")):
        read("a.jsonl", json.dumps(record))


def test_rival_columns_are_a_corpus_error(read):
    assert read("a.csv", "Text,text\na,b\n") == ["b"]
    with pytest.raises(CorpusError, match=r"a\.csv: several columns"):
        read("a.csv", "Text,TEXT\na,b\n")
