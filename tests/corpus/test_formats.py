"""Files as people save them give the clean file's documents, or say what to do."""

import bz2
import gzip
import io
import json
import lzma
import tarfile

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from lengthmax import train
from lengthmax.corpus import CorpusError, ReadOptions
from lengthmax.corpus.decoding import zstd

TEXTS = ["héllo, wörld", 'two\nlines; "quoted"', " padded "]
JSONL = "".join(json.dumps({"id": 1, "text": text}, ensure_ascii=False) + "\n" for text in TEXTS)
CSV = 'id,text\n1,"héllo, wörld"\n2,"two\nlines; ""quoted"""\n3, padded \n'
SEMICOLONS = 'id;text\n1;héllo, wörld\n2;"two\nlines; ""quoted"""\n3; padded \n'
TSV = 'id\ttext\n1\théllo, wörld\n2\t"two\nlines; ""quoted"""\n3\t padded \n'
SEPARATED = "<|endoftext|>".join(TEXTS) + "<|endoftext|>\n"
GZIP, ZSTD = gzip.compress(JSONL.encode()), zstd.compress(JSONL.encode())


def parquet(**columns):
    stream = io.BytesIO()
    pq.write_table(pa.table(columns), stream, row_group_size=2)
    return stream.getvalue()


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
}


@pytest.mark.parametrize(("name", "content", "message"), REFUSED.values(), ids=REFUSED)
def test_refusal_names_the_place_and_the_way_out(read, name, content, message):
    with pytest.raises(CorpusError, match=message):
        read(name, content)


def test_the_encoding_named_for_one_file_does_not_garble_another(read):
    assert read("ascii.txt", "cafe", encoding="cp1252") == ["cafe"]
    assert read("legacy.txt", "café".encode("cp1252"), encoding="cp1252") == ["café"]
    with pytest.raises(CorpusError, match=r"new\.txt: looks like UTF-8.*--encoding cp1252"):
        read("new.txt", "café", encoding="cp1252")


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
    ],
    ids=["jsonl", "csv", "parquet"],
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
    ],
)
def test_bad_options_name_their_flag(options):
    with pytest.raises(CorpusError, match="--" + next(iter(options)).replace("_", "-")):
        ReadOptions(**options)
