"""Reading a folder of shards as a model's data loader would: with no lengthmax."""

import json
import struct
import zlib
from itertools import pairwise

import numpy as np


def write_jsonl(path, texts):
    path.write_text("".join(json.dumps({"text": text}) + "\n" for text in texts))
    return path


def manifest_of(folder):
    return json.loads((folder / "manifest.json").read_text())


def read_megatron(prefix):
    """Documents, as megatron/core/datasets/indexed_dataset.py of Megatron-LM lays them out."""
    types = [None, "u1", "i1", "<i2", "<i4", "<i8", "<f8", "<f4", "<u2"]
    with prefix.with_suffix(".idx").open("rb") as index:
        assert index.read(9) == b"MMIDIDX\x00\x00", "not a Megatron index"
        assert int.from_bytes(index.read(8), "little") == 1
        dtype = np.dtype(types[index.read(1)[0]])
        sequence_count, bound_count = struct.unpack("<2Q", index.read(16))
        lengths = np.frombuffer(index.read(4 * sequence_count), "<i4")
        byte_offsets = np.frombuffer(index.read(8 * sequence_count), "<i8")
        document_bounds = np.frombuffer(index.read(), "<i8")
    assert len(document_bounds) == bound_count
    assert (document_bounds[0], document_bounds[-1]) == (0, sequence_count)
    data = prefix.with_suffix(".bin").read_bytes()
    assert len(data) == lengths.sum() * dtype.itemsize
    sequences = [
        np.frombuffer(data, dtype, length, offset)
        for length, offset in zip(lengths, byte_offsets, strict=True)
    ]
    return [np.concatenate(sequences[a:b]).tolist() for a, b in pairwise(document_bounds)]


def read_llmc(path):
    """Ids, as dev/data/data_common.py of llm.c writes them and llmc/dataloader.h checks them."""
    magic, version, count, *unused = np.fromfile(path, "<i4", 256).tolist()
    dtype = {(20240520, 1): "<u2", (20240801, 7): "<u4"}.get((magic, version))
    assert dtype, "not an llm.c file"
    assert count > 0
    assert not any(unused)
    assert path.stat().st_size == 256 * 4 + count * np.dtype(dtype).itemsize
    return np.fromfile(path, dtype, offset=256 * 4)


def read_documents(folder):
    """Each document's ids, once the folder has been checked against its manifest."""
    manifest, documents, names = manifest_of(folder), [], {"manifest.json"}
    for shard in manifest["shards"]:
        for file in filter(None, (shard["data"], shard["index"])):
            content = (folder / file["path"]).read_bytes()
            assert (len(content), f"{zlib.crc32(content):08x}") == (file["bytes"], file["crc32"])
            names.add(file["path"])
        path = folder / shard["data"]["path"]
        if manifest["shard_format"] == "megatron":
            rows = read_megatron(path.with_suffix(""))
        elif manifest["shard_format"] == "llmc":
            ids = read_llmc(path).tolist()
            ends = [at + 1 for at, id in enumerate(ids) if id == manifest["eot_id"]]
            rows = [ids[start:stop] for start, stop in pairwise([0, *ends])]
        elif shard["index"]:
            ids = np.memmap(path, manifest["dtype"], "r")
            index = np.fromfile(folder / shard["index"]["path"], "<u8")
            rows = [ids[start:stop].tolist() for start, stop in pairwise(index)]
        else:
            import pyarrow.parquet as pq

            rows = pq.read_table(path)["input_ids"].to_pylist()
        assert (len(rows), sum(map(len, rows))) == (shard["documents"], shard["tokens"])
        documents += rows
    assert (len(documents), sum(map(len, documents))) == (manifest["documents"], manifest["tokens"])
    assert {path.name for path in folder.iterdir()} == names
    return documents


def files_of(folder, pattern="*"):
    """The content and time of each file, to show that none was touched."""
    files = (path for path in folder.rglob(pattern) if path.is_file())
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in files}
