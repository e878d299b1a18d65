"""Small files in the shapes that dataset tools write."""

import io
import json

import pyarrow as pa
import pyarrow.parquet as pq

CARD = "---\nlicense: mit\nconfigs:\n- config_name: default\n---\nThe card.\n"
LFS_POINTER = "version https://git-lfs.github.com/spec/v1\noid sha256:0\nsize 1\n"
PNG = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256))


def write_tree(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def jsonl(*texts):
    return "".join(json.dumps({"text": text}) + "\n" for text in texts)


def parquet(**columns):
    stream = io.BytesIO()
    pq.write_table(pa.table(columns), stream, row_group_size=2)
    return stream.getvalue()


def arrow_stream(**columns):
    return _ipc(pa.ipc.new_stream, pa.table(columns))


def arrow_file(compression=None, **columns):
    return _ipc(pa.ipc.new_file, pa.table(columns), compression)


def _ipc(new_writer, table, compression=None):
    stream = io.BytesIO()
    options = pa.ipc.IpcWriteOptions(compression=compression)
    with new_writer(stream, table.schema, options=options) as writer:
        writer.write_table(table, max_chunksize=2)
    return stream.getvalue()
