"""Folders of shards whose plan has no `read_options`.

Their fingerprint covers the options and the files together, and the files may include some that a
new run passes over. A run has to end on the files that it began with, or documents would shift.
"""

import hashlib
import json
from dataclasses import replace
from pathlib import PurePath
from typing import Any

from lengthmax.corpus import Corpus
from lengthmax.corpus.finding.probing import Probe
from lengthmax.corpus.formats.column import TextColumn
from lengthmax.corpus.formats.detection import is_named_compressed
from lengthmax.corpus.parts import File

_SUFFIXES_OF_0302FF6 = {".jsonl", ".ndjson", ".json", ".csv", ".tsv", ".tab", ".parquet", ".pq"}


def corpus_of(record: dict[str, Any], corpus: Corpus) -> Corpus | str:
    """`corpus` as the run of this plan or manifest read it; or else what differs, in words."""
    stored = record["corpus_fingerprint"].removesuffix("+specials")
    # 0302ff6 read every file. b72b77b counted those that it passed over, if all were empty.
    chosen = {file.name: file for file in corpus.files}
    every = [chosen.get(file.name) or replace(file, is_verbatim=True) for file in corpus.listed]
    files = next((it for it in (corpus.files, every) if stored in _fingerprints(corpus, it)), None)
    if files is None:
        return "other text (an input has changed, or is read with other options)"
    if "allowed_special" in record or "shards" in record:  # Begun by b72b77b, or finished.
        return corpus if files is corpus.files else Corpus.of_files(files, corpus.options)

    options = corpus.options
    old, probe = as_0302ff6_read(Corpus.of_files(files, options)), Probe(options)
    # It skipped the records that only a path reaches, and read no JSON but JSON Lines.
    skipped_paths = options.skip_invalid and TextColumn(options.text_column).is_path
    for file in old.files:
        if file.size and (skipped_paths or file.is_verbatim or probe.detect(file).format == "json"):
            return f"lengthmax 0.1.0, which found other text in {file.name}"
    return old


def as_0302ff6_read(corpus: Corpus) -> Corpus:
    """It passed no file over, knew one way to quote, and took the formats it lacked for text."""
    options, probe = corpus.options, Probe(corpus.options)

    def as_read(file: File) -> File:
        file, name = replace(file, is_verbatim=False), PurePath(file.name.lower())
        suffix = (PurePath(name.stem) if is_named_compressed(file.name) else name).suffix
        if options.format != "auto" or suffix in _SUFFIXES_OF_0302FF6:
            return file
        return replace(file, is_verbatim=probe.detect(file).format not in ("text", "jsonl"))

    quoting = "auto" if options.literal_quotes else "doubled"
    return Corpus.of_files(list(map(as_read, corpus.listed)), replace(options, quoting=quoting))


def _fingerprints(corpus: Corpus, files: list[File]) -> list[str]:
    """b72b77b added a third part where it read the files otherwise than 0302ff6."""
    options = sorted(replace(corpus.options, skip_invalid=False).changed().items())
    facts: list[object] = [options, [(PurePath(file.name).name, file.version) for file in files]]
    verbatim = [at for at, file in enumerate(corpus.files) if file.is_verbatim]
    forms = (facts, [*facts, verbatim])
    return [hashlib.sha256(json.dumps(form).encode()).hexdigest()[:32] for form in forms]
