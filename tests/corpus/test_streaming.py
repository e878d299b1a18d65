"""Blocks, pieces and splits never change the documents, and memory stays bounded."""

import csv
import io
import json
import pickle
import re
import tracemalloc

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from lengthmax.corpus import Corpus, CorpusError, ReadOptions
from lengthmax.corpus.formats import decoding, json_stream, jsonl, table

quick = settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
documents = st.lists(st.text('ab \n\r\t"\\,{}:u\0é東🙂', max_size=70), max_size=8)
split_sizes = st.integers(1, 120)


def pieces(source):
    return [
        (text, batch.unfinished and count == len(batch.texts))
        for batch in source.batches()
        for count, text in enumerate(batch.texts, 1)
    ]


def check(corpus, expected, split_size):
    """Read whole or split by split, `corpus` gives the very pieces that `expected` itself does."""
    assert [document.decode() for document in corpus.documents()] == expected
    wanted = pieces(Corpus.from_texts(expected))
    assert all(len(text) <= 16 and text.decode() is not None for text, _ in wanted)
    assert pieces(corpus) == wanted
    splits = pickle.loads(pickle.dumps(corpus.splits(split_size)))
    assert [piece for split in splits for piece in pieces(split)] == wanted
    assert sum(batch.consumed for split in splits for batch in split.batches()) == corpus.size


@quick
@given(documents, st.booleans(), st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]), split_sizes)
def test_json_lines(write, tiny_blocks, texts, escaped, encoding, size):
    records = [
        {"a": [{"text": text}, 1], "TEXT": 1, "text": text, text + "!": text} for text in texts
    ]
    lines = "\r\n".join(json.dumps(record, ensure_ascii=escaped) for record in records)
    check(Corpus(write("a.jsonl", lines.encode(encoding))), texts, size)


@quick
@given(documents, st.booleans(), st.sampled_from([None, 1]), split_sizes)
def test_json_arrays(write, tiny_blocks, texts, escaped, indent, size):
    records = [{"a": [{"text": text}, -1.5e300, []], "text": text} for text in texts]
    for value, column in [(records, "text"), (texts, "text"), ({"d": records}, "d[].text")]:
        path = write("a.json", json.dumps(value, ensure_ascii=escaped, indent=indent))
        check(Corpus(path, ReadOptions(text_column=column)), texts, size)


@quick
@given(documents, split_sizes)
def test_tables_with_backslash_escapes(write, tiny_blocks, texts, size):
    texts = [text.replace("\0", "") for text in texts]
    fields = (text.replace("\\", "\\\\").replace('"', '\\"') for text in texts)
    path = write("a.csv", "id,text\n" + "".join(f'a\\b,"{field}"\n' for field in fields))
    check(Corpus(path, ReadOptions(quoting="backslash")), texts, size)


@quick
@given(documents, st.booleans())
def test_the_engine_parses_json_as_python_does(read, texts, escaped):
    lines = [json.dumps({"n": [1e3, {}], "Text": text}, ensure_ascii=escaped) for text in texts]
    assert read("a.jsonl", "\n".join(lines)) == texts


def test_a_carriage_return_in_a_record_is_white_space_to_both_parsers(read):
    ordinary = '{"text": "a"}\n{"id": 1,\r"text": "b"}\n'
    only_for_python = '{"text": "c"}\r{"text": "d"}\n'
    assert read("a.jsonl", ordinary) == ["a", "b"]
    assert read("b.jsonl", ordinary + only_for_python) == ["a", "b", "c", "d"]
    with pytest.raises(CorpusError, match="line 3: not a whole JSON object"):
        read("c.jsonl", ordinary + '{"text": "cut\n')


@quick
@given(
    st.lists(st.sampled_from(["a", "é", "word" * 6, "\n", "\r\n", "<", "<>", "=", "==="])),
    st.sampled_from(["<>", "\n\n", "==", "\n=\n"]),
    split_sizes,
)
def test_separated_text(write, tiny_blocks, parts, separator, size):
    text = "".join(parts)
    expected = [part for part in re.split(separator.replace("\n", "\r?\n"), text) if part.strip()]
    check(Corpus(write("a.txt", text), ReadOptions(separator=separator)), expected, size)


@quick
@given(st.text("ab\r\né🙂", max_size=200), split_sizes)
def test_lines_and_whole_files(write, tiny_blocks, text, size):
    path = write("a.txt", text)
    check(Corpus(path, ReadOptions(documents="line")), text.split(), size)
    check(Corpus(path), [text] if text else [], size)


@quick
@given(documents, split_sizes)
def test_tables(write, tiny_blocks, texts, size):
    texts = [text.replace("\0", "") for text in texts]
    stream = io.StringIO()
    csv.writer(stream).writerows([("id", "text"), *enumerate(texts)])
    check(Corpus(write("a.csv", "\ufeff" + stream.getvalue())), texts, size)


@pytest.mark.parametrize("name", ["a.jsonl", "a.csv", "a.txt", "a.parquet"])
def test_one_large_file_gives_many_splits(tmp_path, name):
    texts, path = [f"document {number}" for number in range(4000)], tmp_path / name
    if name == "a.parquet":
        pq.write_table(pa.table({"text": texts}), path, row_group_size=100)
    else:
        lines = {"a.jsonl": [json.dumps({"text": t}) for t in texts], "a.csv": ["text", *texts]}
        path.write_text("\n".join(lines.get(name, texts)))
    corpus = Corpus(path, ReadOptions(documents="line"))
    splits = corpus.splits(corpus.size // 10)
    assert 8 <= len(splits) <= 11
    assert [text.decode() for split in splits for text, _ in pieces(split)] == texts


def test_a_later_split_counts_lines_from_the_top_of_the_file(write):
    corpus = Corpus(write("a.jsonl", '{"text": "a"}\n' * 500 + "{oops}\n"))
    with pytest.raises(CorpusError, match=r"a\.jsonl, line 501: "):
        pieces(corpus.splits(1000)[-1])


@pytest.mark.parametrize(
    "ending",
    [
        "",
        '"',
        '\\x"}',
        '\\udc00"}',
        '\\ud83d"}',
        '" "b": 1}',
        '", "text": "again"}',
        '\t"}',
        '"}{}',
    ],
)
def test_a_broken_long_record_is_never_skipped(read, tiny_blocks, ending):
    content = '{"text": "ok"}\n{"text": "' + "word " * 30 + ending + '\n{"text": "ok"}\n'
    with pytest.raises(CorpusError, match="line 2: a very long record"):
        read("a.jsonl", content, skip_invalid=True)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('[{"text": "%s"}]', "a JSON array among objects"),
        ('"%s"', "not a JSON object"),
        ('{"body": "%s"}', "no column 'text' .*--text-column body$"),
        ('{"text": "a", "v": [1,,"%s"]}', "a very long record .*not valid JSON"),
    ],
)
def test_a_long_line_that_is_no_record_is_refused(read, tiny_blocks, line, message):
    with pytest.raises(CorpusError, match=f"line 2: {message}"):
        read("a.jsonl", '{"text": "ok"}\n' + line % ("word " * 30), skip_invalid=True)


@quick
@given(documents, st.integers(1, 60))
def test_a_long_array_is_read_in_runs_of_any_length(write, tiny_blocks, monkeypatch, texts, run):
    monkeypatch.setattr(json_stream, "_RUN_CHARS", run)
    texts = [*texts, "last"]
    record = {"a": [[1, text] for text in texts], "d": texts, "z": list(range(30))}
    path = write("a.jsonl", json.dumps(record))
    check(Corpus(path, ReadOptions(text_column="d[]")), texts, 100)


def test_a_long_blank_line_is_no_document(read, tiny_blocks):
    assert read("a.jsonl", '{"text": "a"}\n' + " " * 200 + '\n{"text": "b"}\n') == ["a", "b"]


def test_a_table_field_past_the_limit_is_refused(read, tiny_blocks, monkeypatch):
    monkeypatch.setattr(table, "FIELD_BYTES", 100)
    with pytest.raises(CorpusError, match="line 2: a field is over"):
        read("a.csv", "text\n" + "word " * 100)


def test_the_limit_is_on_a_field_and_not_on_two(read, tiny_blocks, monkeypatch):
    monkeypatch.setattr(table, "FIELD_BYTES", 100)
    assert read("a.csv", f"a,text\n{'a' * 90},{'b' * 90}\n") == ["b" * 90]


def measured(corpus):
    """Each batch's size and whether it is unfinished, and the peak of memory."""
    tracemalloc.start()
    try:
        batches = [(sum(map(len, it.texts)), it.unfinished) for it in corpus.batches() if it.texts]
        return batches, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("start", "item", "end", "column"),
    [
        (b"[", b'{"text": "%s"},', b'""]', "text"),
        (b'{"data": [', b'{"text": "%s"},', b"{}]}", "data[].text"),
        (b'[{"text": "', b"%s", b'"}]', "text"),
    ],
)
def test_a_large_json_value_is_read_in_bounded_memory(write, monkeypatch, start, item, end, column):
    monkeypatch.setattr(jsonl, "LONG_LINE_BYTES", 1 << 20)
    path = write("a.json", start + item % (b"some text " * 1000) * 4000 + end)
    batches, peak = measured(Corpus(path, ReadOptions(text_column=column)))
    path.unlink()
    assert sum(size for size, _ in batches) == 40_000_000
    assert peak < 30_000_000


def test_a_long_line_of_numbers_takes_memory_in_proportion(write, monkeypatch):
    monkeypatch.setattr(jsonl, "LONG_LINE_BYTES", 1 << 20)
    monkeypatch.setattr(json_stream, "WINDOW_CHARS", 1 << 17)
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 1 << 17)
    line = b'{"text": "hi", "v": [' + b"1,[]," * 375_000 + b"1]}"
    batches, peak = measured(Corpus(write("a.jsonl", line)))
    assert batches == [(2, False)]
    assert peak < 6 * len(line)


@pytest.mark.parametrize(
    ("name", "start", "end", "unit"),
    [
        ("a.txt", b"", b"", "file"),
        ("a.txt", b"", b"", "line"),
        ("a.jsonl", b'{"text":"', b'"}', "file"),
    ],
)
def test_a_200_mb_line_is_read_in_bounded_memory(tmp_path, name, start, end, unit):
    path = tmp_path / name
    with path.open("wb") as file:
        file.writelines([start, *[b"some text " * 100_000] * 200, end])
    batches, peak = measured(Corpus(path, ReadOptions(documents=unit)))
    path.unlink()
    assert sum(size for size, _ in batches) == 200_000_000
    assert [unfinished for _, unfinished in batches].count(False) == 1
    assert peak < 80_000_000
