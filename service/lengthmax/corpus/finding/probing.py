"""Looking at the beginnings of files. Faults are ignored here, since reading will report them."""

from contextlib import closing
from dataclasses import dataclass, replace
from itertools import islice

from lengthmax.corpus.batches import DocumentBatch
from lengthmax.corpus.errors import CorpusError, Fault
from lengthmax.corpus.formats.binary import Kind
from lengthmax.corpus.formats.decoding import Content, Stored
from lengthmax.corpus.formats.detection import is_array_of_objects
from lengthmax.corpus.options import ReadOptions
from lengthmax.corpus.parts import File, Layout, Part, kind_in, open_file, seekable_format
from lengthmax.errors import MissingExtraError


@dataclass(frozen=True)
class Detected:
    format: str | None = None
    """None if it would be refused."""
    kind: Kind | None = None
    """Set if that is because it is not text."""
    is_loose_json: bool = False
    """Whether it is an indented object or an array of strings, as configuration often is."""


class Probe:
    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._detected: dict[File, Detected] = {}

    def detect(self, file: File) -> Detected:
        if file not in self._detected:
            self._detected[file] = self._detect(file) if file.version else Detected("text")
        return self._detected[file]

    def has_records(self, file: File, *, even_loose: bool = False) -> bool:
        """Whether it begins with records that have the text column."""
        if not file.version:
            return True
        detected = self.detect(file)
        if detected.format == "text" or (detected.is_loose_json and not even_loose):
            return False
        try:
            return any(batch.texts for batch in self._first_batches(file))
        except MissingExtraError:
            return True

    def _detect(self, file: File) -> Detected:
        try:
            with open_file(file) as stream:
                content = Content(Stored(stream), self._options.codec)
                try:
                    format_ = Layout.of(file, content, self._options).format
                except Fault:
                    if seekable := seekable_format(file, self._options):
                        return Detected(seekable)
                    return Detected(kind=kind_in(file, content, self._options))
                is_loose = format_ == "json" and not is_array_of_objects(content.head)
                return Detected(format_, is_loose_json=is_loose)
        except (Fault, OSError):
            return Detected()

    def _first_batches(self, file: File) -> list[DocumentBatch]:
        options = replace(self._options, skip_invalid=True)
        try:
            with closing(Part(file, file.size).read(options)) as batches:
                # A last line with no line end comes as a batch of its own.
                return list(islice((batch for batch in batches if batch.texts or batch.skipped), 2))
        except CorpusError:
            return []
