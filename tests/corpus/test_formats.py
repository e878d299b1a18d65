"""Files as people save them give the clean file's documents, or say what to do."""

import bz2
import gzip
import io
import json
import lzma
import random
import re
import struct
import tarfile

import pyarrow as pa
import pytest

from lengthmax import train
from lengthmax.corpus import CorpusError, ReadOptions
from lengthmax.corpus.formats import decoding
from lengthmax.corpus.formats.decoding import zstd
from support.datasets import PNG, arrow_file, arrow_stream, parquet

TEXTS = ["héllo, wörld", 'two\nlines; "quoted"', " padded "]
JSONL = "".join(json.dumps({"id": 1, "text": text}, ensure_ascii=False) + "\n" for text in TEXTS)
CSV = 'id,text\n1,"héllo, wörld"\n2,"two\nlines; ""quoted"""\n3, padded \n'
SEMICOLONS = 'id;text\n1;héllo, wörld\n2;"two\nlines; ""quoted"""\n3; padded \n'
TSV = 'id\ttext\n1\théllo, wörld\n2\t"two\nlines; ""quoted"""\n3\t padded \n'
SEPARATED = "<|endoftext|>".join(TEXTS) + "<|endoftext|>\n"
GZIP, ZSTD = gzip.compress(JSONL.encode()), zstd.compress(JSONL.encode())
RECORDS = [{"id": float("nan"), "text": text} for text in TEXTS]
ARRAY = json.dumps(RECORDS, indent=2, ensure_ascii=False)
ARROW = arrow_stream(id=[1, 2, 3], text=TEXTS)


def warc(kind, *texts):
    head = "WARC/1.0\r\nWARC-Type: {}\r\nContent-Length: {}\r\n\r\n"
    return "".join(f"{head.format(kind, len(text.encode()))}{text}\r\n\r\n" for text in texts)


def tar():
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.txt"))
    return stream.getvalue()


SAME = {
    "clean": ("a.jsonl", JSONL, {}),
    "capital suffix": ("a.JSONL", JSONL, {}),
    "no suffix": ("a", JSONL, {}),
    "stated format": ("a.txt", JSONL, {"format": "jsonl"}),
    "utf-8 mark": ("a.jsonl", JSONL.encode("utf-8-sig"), {}),
    "marks from cat": ("a.jsonl", JSONL.replace("{", "\ufeff{"), {}),
    "utf-16": ("a.jsonl", JSONL.encode("utf-16"), {}),
    "utf-16 big-endian": ("a.jsonl", ("\ufeff" + JSONL).encode("utf-16-be"), {}),
    "utf-16 unmarked": ("a.jsonl", JSONL.encode("utf-16-le"), {"encoding": "utf-16-le"}),
    "utf-32": ("a.jsonl", JSONL.encode("utf-32"), {}),
    "cp1252": ("a.jsonl", JSONL.encode("cp1252"), {"encoding": "cp1252"}),
    "a mark beats the option": ("a.jsonl", JSONL.encode("utf-8-sig"), {"encoding": "cp1252"}),
    "crlf": ("a.jsonl", JSONL.replace("\n", "\r\n"), {}),
    "cr": ("a.jsonl", JSONL.replace("\n", "\r"), {}),
    "blank lines": ("a.jsonl", "\n" + JSONL.replace("\n", "\n  \n\n"), {}),
    "no last line end": ("a.jsonl", JSONL.rstrip(), {}),
    "key case": ("a.jsonl", JSONL.replace('"text"', '"Text"'), {}),
    "exact key first": ("a.jsonl", JSONL.replace('"id"', '"TEXT"'), {}),
    "other key": ("a.jsonl", JSONL.replace('"text"', '"body"'), {"text_column": "body"}),
    "nested key": ("a.jsonl", JSONL.replace("1", '{"text": "no"}'), {}),
    "python's NaN": ("a.jsonl", JSONL.replace("1", "NaN"), {}),
    "gzip": ("a.jsonl.gz", GZIP, {}),
    "gzip unnamed": ("a.jsonl", GZIP, {}),
    "gzip members": ("a.jsonl.gz", gzip.compress(b"\n") + GZIP, {}),
    "zstd": ("a.jsonl.zst", ZSTD, {}),
    "zstd frames": ("a.jsonl.zst", zstd.compress(b"\n") + ZSTD, {}),
    "xz": ("a.jsonl.xz", lzma.compress(JSONL.encode()), {}),
    "bzip2": ("a.jsonl.bz2", bz2.compress(JSONL.encode()), {}),
    "csv": ("a.csv", CSV, {}),
    "semicolons": ("a.csv", SEMICOLONS, {}),
    "tsv": ("a.tsv", TSV, {}),
    "excel's unicode text": ("a.csv", TSV.encode("utf-16"), {}),
    "other delimiter": ("a.csv", TSV.replace("\t", "^"), {"delimiter": "^"}),
    "title rows": ("a.csv", "Reviews,\n,\n" + CSV, {}),
    "sep line": ("a.csv", "sep=;\n" + SEMICOLONS, {}),
    "header row": ("a.csv", "Exported,today\n" + CSV, {"header_row": 2}),
    "header case": ("a.csv", CSV.replace("text", "TEXT "), {}),
    "a comma in a name": ("a.csv", CSV.replace("id", '"id, old"'), {}),
    "empty rows": ("a.csv", CSV + "\n,\n  \n", {}),
    "separator": ("a.txt", SEPARATED, {"separator": "<|endoftext|>"}),
    "parquet": ("a.parquet", parquet(id=[1, 2, 3], Text=TEXTS), {}),
    "dictionary": ("a.parquet", parquet(text=pa.array(TEXTS).dictionary_encode()), {}),
    "parquet with no suffix": ("bucket-00000", parquet(text=TEXTS), {}),
    "array": ("a.json", json.dumps(RECORDS), {}),
    "indented array": ("a.json", ARRAY, {}),
    "array named as lines": ("a.jsonl", ARRAY, {"format": "jsonl"}),
    "array named as text": ("a.txt", ARRAY, {}),
    "array in utf-16": ("a.json", ARRAY.replace("\n", "\r\n").encode("utf-16"), {}),
    "compressed array": ("a", gzip.compress(ARRAY.encode()), {}),
    "array of strings": ("a", json.dumps(TEXTS), {}),
    "an array a line": ("a.jsonl", "\n".join(json.dumps([record]) for record in RECORDS), {}),
    "indented objects": ("a", "\n".join(json.dumps(record, indent=2) for record in RECORDS), {}),
    "arrow stream": ("a.arrow", ARROW, {}),
    "arrow stream, compressed": ("a", gzip.compress(ARROW), {}),
    "arrow despite an encoding": ("a.arrow", ARROW, {"encoding": "latin-1"}),
    "arrow file": ("a", arrow_file(text=TEXTS), {}),
    "arrow file, compressed": ("a.arrow.gz", gzip.compress(arrow_file(text=TEXTS)), {}),
    "feather": ("a.feather", arrow_file("lz4", text=TEXTS), {}),
    "wet": ("a.warc.wet", warc("warcinfo", "x") + warc("conversion", *TEXTS), {}),
    "pipes": ("a.psv", TSV.replace("\t", "|"), {}),
    "saved by wget": ("a.csv?download=true", CSV, {}),
    "spark's quoting": ("a.csv", CSV.replace('""quoted""', r"\"quoted\""), {}),
    "sep line over one column": ("a.csv", "sep=;\r\n" + re.sub(r"(id|\d);", "", SEMICOLONS), {}),
}


@pytest.mark.parametrize(("name", "content", "options"), SAME.values(), ids=SAME)
def test_gives_the_documents_of_the_clean_file(read, name, content, options):
    assert read(name, content, **options) == TEXTS


REFUSED = {
    "cp1252": ("a.jsonl", b"\n" + JSONL.encode("cp1252"), r"a.jsonl, line 2: .*0xE9.*--encoding"),
    "shift-jis": ("a.txt", "a\nb\n東京".encode("shift_jis"), r"a.txt, line 3: .*--encoding"),
    "cp1252 table": ("a.csv", CSV.encode("cp1252"), r"a.csv, line 2: .*--encoding"),
    "unmarked utf-16": ("a.txt", "plain".encode("utf-16-le"), "--encoding utf-16-le"),
    "cut character": ("a.txt", "é".encode()[:1], "line 1: .*0xC3"),
    "broken line": ("a.jsonl", JSONL + '{"text": "cu', "a.jsonl, line 4: .*--skip-invalid"),
    "two on a line": ("a.jsonl", '{"text":"a"}{"text":"b"}', "line 1: .*Extra data"),
    "null": ("a.jsonl", JSONL + '{"text": null}', "line 4: 'text' is null"),
    "number": ("a.jsonl", '{"text": 5}', "line 1: 'text' is a number"),
    "surrogate": ("a.jsonl", r'{"text": "a\udc00"}', r"line 1: half a surrogate pair \(\\udc00"),
    "nesting": ("a.jsonl", '{"a":' + "[" * 100_000, "line 1: "),
    "no key": ("a.jsonl", '{"body": "a"}', r"line 1: no column 'text' .*'body'.*--text-column"),
    "rival keys": ("a.jsonl", '{"Text": "a", "TEXT": "b"}', "line 1: several columns"),
    "array among lines": ("a.jsonl", JSONL + '[{"text": "a"}]', "line 4: a JSON array"),
    "indented among lines": ("a.jsonl", JSONL + '{\n"text": "a"}', "line 4: JSON spread over"),
    "json named text": ("a.txt", JSONL, "--format jsonl"),
    "table named text": ("a.txt", TSV, "--format csv"),
    "cut gzip": ("a.jsonl.gz", GZIP[:-9], "a.jsonl.gz: .*cut short"),
    "failed download": ("a.jsonl.gz", b"", "a.jsonl.gz: .*cut short"),
    "half a gzip sign": ("a.txt.gz", GZIP[:1], "a.txt.gz: .*cut short"),
    "damaged gzip": ("a.jsonl.gz", GZIP[:-8] + bytes(8), "a.jsonl.gz: .*damaged"),
    "cut zstd": ("a.jsonl.zst", ZSTD[:-4], "a.jsonl.zst: .*cut short"),
    "tar": ("a.tar.gz", tar(), "tar archive"),
    "lfs pointer": ("a.jsonl", "version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
    "no column": ("a.csv", "id;body\n1;a\n", "line 1: no column 'text' .*'body'.*--text-column"),
    "data like a header": ("a.csv", "kind,body\ntext,a\nhtml,b\n", "line 2: .*--header-row 2"),
    "unquoted comma": ("a.csv", CSV + "4,a, b\n", "line 6: the header has 2 fields, this row 3"),
    "one column": ("a.csv", "text\nDear all,\n", "line 2: .*--delimiter"),
    "short row": ("a.csv", CSV + "4\n", "line 6: .* this row 1"),
    "open quote": ("a.csv", CSV + '4,"a\n5,b\n', "line 6: broken quoting.*--literal-quotes"),
    "cut parquet": ("a.parquet", parquet(text=TEXTS)[:-3], "a.parquet: not readable as Parquet"),
    "parquet null": ("a.parquet", parquet(text=[*TEXTS, None]), "row 4 is null.*--skip-invalid"),
    "parquet numbers": ("a.parquet", parquet(text=[1]), "holds int64.*--text-column"),
    "parquet bytes": ("a.parquet", parquet(text=[b"\xff"]), "not valid UTF-8"),
    "parquet no column": ("a.parquet", parquet(body=TEXTS), "no column 'text' .*'body'"),
    "cut array": ("a.json", ARRAY[:-9], "line 12: the JSON is cut short"),
    "array with no end": ("a.json", ARRAY[:-1], "cut short"),
    "broken array": ("a.json", ARRAY.replace("},", "}", 1), "line 6: not valid JSON"),
    "null in an array": ("a.json", '[{"text": "a"},\n{"text": null}]', "line 2: .*--skip-invalid"),
    "surrogate in an array": ("a.json", r'["\udc00"]', "half a surrogate pair"),
    "nested arrays": ("a.json", "[" * 100_000, "nested too deeply"),
    "cut arrow": ("a.arrow", ARROW[:-20], "not readable as Arrow"),
    "cut feather": ("a.feather", arrow_file(text=TEXTS)[:-9], "not readable as Arrow"),
    "arrow offsets": (
        "a.arrow",
        ARROW.replace(struct.pack("<2i", 0, 14), struct.pack("<2i", 0, 1 << 30)),
        "not readable as Arrow",
    ),
    "cut wet": ("a.wet", warc("conversion", *TEXTS)[:-6], "record 3: the file is cut short"),
    "warc": ("a.warc", warc("response", "HTTP/1.1 200"), "WARC archive .* only WET"),
    "table of pipes": ("a.txt", TSV.replace("\t", "|"), "--format csv"),
    "table of no known suffix": ("a.dat", CSV.replace("text", "review"), "--format csv"),
    "no text in any column": ("a.csv", "id,score\n1,0.5\n", "with --text-column$"),
    "table named text, with other columns": ("a.txt", TSV.replace("text", "body"), "--format csv"),
    "rows as arrays": ("a.jsonl", '["d1", "a"]\n["d2", "b"]\n', r"line 2: .*--text-column '\[\]'"),
    "broken array named text": ("a.txt", ARRAY.replace("},", "}", 1), "line 6: .*--format text"),
    "no header, and labels": ("a.csv", "good,so good\nbad,so bad\ngood,yes\n", "needs a header"),
    "no header, and sentences": ("a.csv", "a,It was good.\nb,It was not.\n", "needs a header"),
    "no header": ("a.csv", "1,so good\n2,so bad\n", "needs a header row"),
    "raw quotes": ("a.tsv", 'id\ttext\n1\t"a\n2\tb\n3\tc"\n', "line 2: .*--literal-quotes"),
    "raw quotes first": ("a.tsv", 'text\tlabel\n"a\tyes\nb"\tno\n', "line 2: .*--literal-quotes"),
}


@pytest.mark.parametrize(("name", "content", "message"), REFUSED.values(), ids=REFUSED)
def test_refusal_names_the_place_and_the_way_out(read, name, content, message):
    with pytest.raises(CorpusError, match=message):
        read(name, content)


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32-le"])
@pytest.mark.parametrize(
    "text", ["Привет, мир", "東京は日本の首都です。", "भारत विशाल राष्ट्र है।", "é, ü and 東"]
)
def test_unmarked_wide_text_is_read_only_in_the_named_encoding(read, text, encoding):
    content = (text * 9).encode(encoding)
    with pytest.raises(CorpusError, match=r"a\.txt.*--encoding"):
        read("a.txt", content)
    assert read("a.txt", content, encoding=encoding) == [text * 9]


BINARY = {
    "image": PNG,
    "noise": random.Random(0).randbytes(3000),
    "token ids": struct.pack("<600H", *range(32, 632)),
    "compressed noise": gzip.compress(random.Random(1).randbytes(3000)),
}


@pytest.mark.parametrize("encoding", [None, "latin-1", "cp1252"])
@pytest.mark.parametrize("content", BINARY.values(), ids=BINARY)
def test_binary_data_is_refused_in_any_encoding(read, content, encoding):
    with pytest.raises(CorpusError, match=r"it is not text$"):
        read("a", content, encoding=encoding)


def test_no_encoding_is_suggested_for_binary_data_after_text(read):
    with pytest.raises(CorpusError, match=r"binary data, not text$"):
        read("a", b"#!/bin/sh\n" * 5000 + BINARY["noise"])


@pytest.mark.parametrize(
    "text",
    [
        *('["Hi"] she said', "[1] A note\n", '["a", "b"] is a list', '[{"a": 1}] is one too'),
        *('["a", "b"]\n["c", "d"]\n', "Hi,you\nall\n", "|text|a|\n"),
        *("Paris\tB-LOC\nis\tO\nlarge\tO\n", "Go.\tVe.\nRun!\tCorre!\nWho?\tQuién?\n"),
        "word\0" * 50,
        *("N\bNA\bAM\bME\bE of a manual\n" * 9 + "\0", "key\x1fvalue of a record\x1e\0" * 9),
    ],
)
def test_text_that_only_begins_like_records_is_text(read, text):
    assert read("a", text) == [text]


@pytest.mark.parametrize("first", ["[INFO] started", "[2024-01-01] started\n[2024-01-02] done"])
def test_a_broken_first_line_can_be_skipped(read, first):
    assert read("a.jsonl", f"{first}\n{JSONL}", skip_invalid=True) == TEXTS


def test_rows_of_strings_are_read_on_request(read):
    assert read("a.jsonl", '["a", "b"]\n["c"]\n', text_column="[]") == ["a", "b", "c"]


def test_backslashes_are_escapes_only_where_the_quotes_need_them(read, monkeypatch):
    spark = "id,text\n" + r"1,C:\new" + "\n" + r'2,"a \"b\", \\c"' + "\n"
    assert read("a.csv", spark) == [r"C:\new", r'a "b", \c']
    assert read("a.csv", 'id,text\n1,"C:\\"\n2,"a \\""b\\"""\n') == ["C:\\", r"a \"b\""]
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 17)
    with pytest.raises(CorpusError, match=r"line 3: .*--quoting backslash"):
        read("a.csv", spark)
    assert read("a.csv", spark, quoting="backslash") == [r"C:\new", r'a "b", \c']


def test_a_quoted_field_may_hold_tabs_and_lines(read):
    assert read("a.tsv", 'id\ttext\n1\t"if a:\n\tb"\n') == ["if a:\n\tb"]
    assert read("a.tsv", 'id\ttext\n1\t"a\n2\tb"\n', quoting="doubled") == ["a\n2\tb"]


def test_the_named_encoding_applies_to_every_file_without_a_mark(read):
    assert read("a.txt", "café".encode("cp1252"), encoding="cp1252") == ["café"]
    assert read("a.txt", "café", encoding="cp1252") == ["cafÃ©"]
    with pytest.raises(CorpusError, match=r"a\.txt, line 2: byte 0x81 is not valid CP1252"):
        read("a.txt", b"a\nb\x81", encoding="cp1252")


def test_a_text_file_is_one_document_with_every_byte_kept(read):
    assert read("a.txt", "\ufeff a\r\n\r\nb\0 ") == [" a\r\n\r\nb\0 "]
    assert read("a.txt", "") == []


def test_lines_and_paragraphs_end_in_any_way(read):
    assert read("a.txt", "a \r\n\r\n  \nb\rc", documents="line") == ["a ", "b", "c"]
    assert read("a.txt", "a\r\nb\r\n\r\nc\n\nd", separator="\n\n") == ["a\r\nb", "c", "d"]


def test_table_dialects(read):
    assert read("a.csv", "text\nJa, gut,\n", delimiter=";") == ["Ja, gut,"]
    assert read("a.tsv", 'text\n"Hi," he said\n', literal_quotes=True) == ['"Hi," he said']
    assert read("a.csv", 'id, text\n1, "a, b"\n') == ["a, b"]
    assert read("a.csv", "text\r東京\r".encode("shift_jis"), encoding="shift_jis") == ["東京"]


def test_an_empty_record_is_still_a_document(read):
    assert read("a.jsonl", '{"text": ""}\n{"text": "a"}') == ["", "a"]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.jsonl", '{"text": null}\n' + JSONL + '{"te'),
        ("a.csv", CSV + "4\n5,a,b\n"),
        ("a.parquet", parquet(text=[None, *TEXTS, None])),
        ("a.arrow", arrow_stream(text=[None, *TEXTS, None])),
        ("a.json", json.dumps([{"text": None}, *RECORDS, 5])),
    ],
    ids=["jsonl", "csv", "parquet", "arrow", "json"],
)
def test_skipped_records_are_counted(read, caplog, name, content):
    assert read(name, content, skip_invalid=True) == TEXTS
    assert "Left out 2 broken records" in caplog.text


def test_an_untidy_file_trains_the_vocabulary_of_the_clean_one(write, speeches):
    """The clean file is large enough to be read in several splits; UTF-16 is read in one."""
    texts = speeches[:64]
    clean = "".join(json.dumps({"text": text}) + "\n" for text in texts)
    untidy = "\r\n\r\n".join(json.dumps({"Text": text}, ensure_ascii=False) for text in texts)
    paths = write("clean.jsonl", clean), write("untidy.JSONL", untidy.encode("utf-16"))
    assert len({train(path, vocab_size=600, refine_rounds=1).id for path in paths}) == 1


@pytest.mark.parametrize(
    "options",
    [
        {"format": "xml"},
        {"documents": "page"},
        {"encoding": "klingon"},
        {"encoding": "base64"},
        {"delimiter": ";;"},
        {"separator": ""},
        {"separator": "x", "documents": "line"},
        {"header_row": 0},
        {"exclude": [""]},
        {"quoting": "single"},
        {"quoting": "backslash", "literal_quotes": True},
    ],
)
def test_bad_options_name_their_flag(options):
    with pytest.raises(CorpusError, match="--" + next(iter(options)).replace("_", "-")):
        ReadOptions(**options)
