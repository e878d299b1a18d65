"""What the beginning of a file tells, found without failing: reading it will report any fault."""

from contextlib import closing
from dataclasses import dataclass, replace
from itertools import islice

from lengthmax.corpus.batches import DocumentBatch
from lengthmax.corpus.column import TextColumn
from lengthmax.corpus.decoding import Content, Stored
from lengthmax.corpus.errors import CorpusError, Fault
from lengthmax.corpus.formats import VERBATIM_SUFFIX, is_array_of_objects
from lengthmax.corpus.listing import File
from lengthmax.corpus.options import ReadOptions
from lengthmax.corpus.parts import Layout, Part, kind_in, open_file, seekable_format
from lengthmax.corpus.sniffing import Kind
from lengthmax.errors import MissingExtraError


@dataclass(frozen=True)
class Look:
    format: str | None = None
    """None if it would be refused."""
    kind: Kind | None = None
    """Set if that is because it is not text."""
    is_loose_json: bool = False
    """Whether it is an indented object or an array of strings, as configuration often is."""


class Probe:
    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._looks: dict[File, Look] = {}

    def look(self, file: File) -> Look:
        if file not in self._looks:
            self._looks[file] = self._look(file) if file.version else Look("text")
        return self._looks[file]

    def has_records(self, file: File, *, even_loose: bool = False) -> bool:
        """Whether it begins with records that have the text column."""
        if not file.version:
            return True
        look = self.look(file)
        if look.format == "text" or (look.is_loose_json and not even_loose):
            return False
        try:
            return any(batch.texts for batch in self._first_batches(file))
        except MissingExtraError:
            return True

    def reads_as_at_first(self, file: File) -> bool:
        """Whether version 1 of the reader makes the same of its beginning."""
        if not file.version or file.reader_version == 1:
            return True
        format_ = self.look(file).format
        if format_ == "text" and not file.name.endswith(VERBATIM_SUFFIX):
            return True
        first = replace(file, reader_version=1, is_verbatim=False)
        if file.is_verbatim:
            return self.look(first).format == "text"
        if format_ != self.look(first).format:
            return False
        is_path = TextColumn.of(self._options).is_path
        if format_ in ("csv", "tsv") or (is_path and format_ in ("jsonl", "parquet")):
            try:
                return self._first_batches(file) == self._first_batches(first)
            except MissingExtraError:
                return False
        return True

    def _look(self, file: File) -> Look:
        try:
            with open_file(file) as stream:
                content = Content(Stored(stream), self._options.codec)
                try:
                    format_ = Layout.of(file, content, self._options).format
                except Fault:
                    if seekable := seekable_format(file, self._options):
                        return Look(seekable)
                    return Look(kind=kind_in(file, content, self._options))
                is_loose = format_ == "json" and not is_array_of_objects(content.head)
                return Look(format_, is_loose_json=is_loose)
        except (Fault, OSError):
            return Look()

    def _first_batches(self, file: File) -> list[DocumentBatch]:
        options = replace(self._options, skip_invalid=True)
        try:
            with closing(Part(file, file.size).read(options)) as batches:
                # A last line with no line end comes as a batch of its own.
                return list(islice((batch for batch in batches if batch.texts or batch.skipped), 2))
        except CorpusError:
            return []
