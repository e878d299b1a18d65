"""Reading a folder of shards as a model's data loader would: with no lengthmax."""

import json
import zlib
from itertools import pairwise

import numpy as np


def write_jsonl(path, texts):
    path.write_text("".join(json.dumps({"text": text}) + "\n" for text in texts))
    return path


def manifest_of(folder):
    return json.loads((folder / "manifest.json").read_text())


def read_documents(folder):
    """Each document's ids, once the folder has been checked against its manifest."""
    manifest, documents, names = manifest_of(folder), [], {"manifest.json"}
    for shard in manifest["shards"]:
        for file in filter(None, (shard["data"], shard["index"])):
            content = (folder / file["path"]).read_bytes()
            assert (len(content), f"{zlib.crc32(content):08x}") == (file["bytes"], file["crc32"])
            names.add(file["path"])
        if shard["index"]:
            ids = np.memmap(folder / shard["data"]["path"], manifest["dtype"], "r")
            index = np.fromfile(folder / shard["index"]["path"], "<u8")
            rows = [ids[start:stop].tolist() for start, stop in pairwise(index)]
        else:
            import pyarrow.parquet as pq

            rows = pq.read_table(folder / shard["data"]["path"])["input_ids"].to_pylist()
        assert (len(rows), sum(map(len, rows))) == (shard["documents"], shard["tokens"])
        documents += rows
    assert (len(documents), sum(map(len, documents))) == (manifest["documents"], manifest["tokens"])
    assert {path.name for path in folder.iterdir()} == names
    return documents
