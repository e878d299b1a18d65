"""A corpus: the documents of some files, or of an iterable, in a fixed order."""

import hashlib
import json
import logging
import os
from collections.abc import Callable, Iterable, Iterator
from copy import copy
from dataclasses import replace
from pathlib import Path

from lengthmax._common.files import StrPath, atomic_writer
from lengthmax.corpus.batches import DocumentBatch, rebatch
from lengthmax.corpus.errors import CorpusError
from lengthmax.corpus.finding.choosing import Choice, choose
from lengthmax.corpus.finding.listing import Listing
from lengthmax.corpus.finding.probing import Probe
from lengthmax.corpus.formats.decoding import read_blocks
from lengthmax.corpus.options import ReadOptions
from lengthmax.corpus.parts import File, Part, open_file
from lengthmax.corpus.splits import Split, plan_splits
from lengthmax.errors import printable

logger = logging.getLogger(__name__)


class Corpus:
    r"""The documents of some files, in a fixed order, read on demand and in bounded memory.

    It reads plain text, JSON, JSON Lines, CSV, TSV, Parquet, Arrow and WET. The files are listed
    at once, into `listed`, and those to read are `files`. Those in a folder or glob that hold no
    documents, such as a data set's licence, are passed over: see `passed_over_notice`.

    Args:
        inputs: Paths of files or folders, globs, or `-` for standard input.
        options: How to read the files. By default each one's format is detected.
        root: A folder that the inputs are relative to, and may not lead out of.

    Raises:
        CorpusError: An input does not exist. Reading raises it too, for a file that is broken.
        OutsideRootError: An input leads out of `root`.

    >>> from pathlib import Path
    >>> _ = Path("news.jsonl").write_text('{"body": "First."}\n{"body": "Second."}\n')
    >>> list(Corpus("news.jsonl", ReadOptions(text_column="body")).documents())
    [b'First.', b'Second.']
    """

    def __init__(
        self,
        inputs: StrPath | Iterable[StrPath],
        options: ReadOptions | None = None,
        root: StrPath | None = None,
    ) -> None:
        """List the files that `inputs` stand for, and choose those to read."""
        specs = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
        folder = None if root is None else Path(root)
        self.options = options or ReadOptions()
        self._texts: Iterable[str | bytes] | None = None
        self._probe = Probe(self.options)
        self._listings = [Listing.of(os.fspath(spec), folder) for spec in specs]
        choice = choose(self._listings, self.options, self._probe)
        self.files = choice.read
        self._passed_over = choice.passed_over
        self.listed = [file for listing in self._listings for file in listing.files]

    @classmethod
    def from_texts(cls, texts: Iterable[str | bytes]) -> "Corpus":
        """A corpus with a document for each item. One made of a generator can be read only once.

        A single string is a `CorpusError`. So, on reading, is an item that is not valid Unicode.
        """
        if isinstance(texts, str | bytes):
            raise CorpusError("texts is a collection of documents; put a single one in a list")
        corpus = cls([])
        corpus._texts = texts
        return corpus

    @classmethod
    def of_files(cls, files: list[File], options: ReadOptions) -> "Corpus":
        """A corpus of exactly these files of another one."""
        corpus = cls([], options)
        corpus.files = corpus.listed = files
        return corpus

    @property
    def size(self) -> int:
        """The size of the files on disk, in bytes. Pipes and iterables count as nothing."""
        return sum(file.size for file in self.files)

    @property
    def rereadable(self) -> bool:
        """Whether it is all in files, which any process can read any number of times."""
        return self._texts is None and all(file.version for file in self.files)

    def passed_over_notice(self) -> str | None:
        """One line that says how many files were passed over and why, if any were."""
        return Choice(self.files, self._passed_over).notice()

    def require_files(self) -> None:
        """Raise `CorpusError` if every file was passed over. Reading checks this too."""
        if self._passed_over and not self.files:
            names = ", ".join(str(listing.base) for listing in self._listings)
            raise CorpusError(f"{names}: no documents there. {self.passed_over_notice()}")

    def batches(self) -> Iterator[DocumentBatch]:
        """All documents in order, about a megabyte at a time. A longer one comes in pieces."""
        if self._texts is not None:
            return rebatch(
                DocumentBatch([text], consumed=len(text)) for text in _encoded(self._texts)
            )
        self.require_files()
        return Split(tuple(Part(file, file.size) for file in self.files), self.options).batches()

    def documents(self) -> Iterator[bytes]:
        """Each whole document, in UTF-8. Unlike `batches`, this needs memory for the longest.

        If `skip_invalid` left records out, a warning with their number is logged at the end.
        """
        pieces: list[bytes] = []
        skipped = 0
        for batch in self.batches():
            skipped += batch.skipped
            for count, text in enumerate(batch.texts, 1):
                pieces.append(text)
                if not (batch.unfinished and count == len(batch.texts)):
                    yield b"".join(pieces)
                    pieces.clear()
        if skipped:
            names = self.files[0].name + (" and other files" if len(self.files) > 1 else "")
            logger.warning("Left out %d broken records of %s.", skipped, printable(names))

    def by_file(self) -> list[tuple[str, "Corpus"]]:
        """Each file's name, with a corpus of that file alone. An iterable is named "texts"."""
        if self._texts is not None:
            return [("texts", self)]
        self.require_files()
        return [(file.name, self.of_files([file], self.options)) for file in self.files]

    def without(self, unwanted: Callable[[Path], bool]) -> "Corpus":
        """The same corpus, less the files whose absolute paths are `unwanted`."""

        def is_wanted(file: File) -> bool:
            return not (file.path and unwanted(file.path))

        corpus = copy(self)
        corpus.listed = list(filter(is_wanted, self.listed))
        if self._listings and len(corpus.listed) < len(self.listed):
            # The removed files may have decided which others were passed over.
            corpus._listings = [listing.keeping(is_wanted) for listing in self._listings]
            choice = choose(corpus._listings, self.options, self._probe)
            corpus.files, corpus._passed_over = choice.read, choice.passed_over
        else:
            corpus.files = list(filter(is_wanted, self.files))
        return corpus

    def splits(self, size: int) -> list[Split]:
        """Divide the documents, in order, into splits of about `size` stored bytes.

        A document is never divided, nor is a pipe, a JSON array, an Arrow or WET file, or a file
        that is compressed or not UTF-8. A corpus `from_texts` is a `CorpusError` until `spooled`.
        """
        if self._texts is not None:
            raise CorpusError("an iterable has to be spooled before it can be split")
        self.require_files()
        return plan_splits(self.files, self.options, size)

    def fingerprint(self) -> str:
        """A hash that changes with the options, and any file's name, size or modification time.

        `skip_invalid` does not count. Raises `CorpusError` unless the corpus is `rereadable`.
        """
        if not self.rereadable:
            raise CorpusError("a pipe or an iterable has no fingerprint until it is spooled")
        # Options at their defaults are left out, so that a new option changes no fingerprint.
        # So is `skip_invalid`: turning it on after an error spoils none of the work before it.
        options = replace(self.options, skip_invalid=False)
        chosen = sorted(options.changed().items())
        files = [(Path(file.name).name, file.version, file.is_verbatim) for file in self.files]
        return hashlib.sha256(json.dumps([chosen, files]).encode()).hexdigest()[:32]

    def spooled(self, folder: StrPath) -> "Corpus":
        """The same documents, rereadable: whatever can be read only once is copied to `folder`."""
        if self._texts is not None:
            lines = (
                b'{"text":%s}\n' % json.dumps(text.decode(), ensure_ascii=False).encode()
                for text in _encoded(self._texts)
            )
            return self.of_files(
                [_spool("texts.jsonl", lines, Path(folder, "texts"))], ReadOptions()
            )
        copies = {}
        for at, file in enumerate(self.files):
            if not file.version:
                with open_file(file) as stream:
                    copies[at] = _spool(file.name, read_blocks(stream), Path(folder, f"pipe-{at}"))
        corpus = copy(self)
        if copies:
            corpus.files = [copies.get(at, file) for at, file in enumerate(self.files)]
            spools = iter(copies.values())
            corpus.listed = [file if file.version else next(spools, file) for file in self.listed]
            corpus._listings = []
        return corpus


def _spool(name: str, chunks: Iterable[bytes], path: Path) -> File:
    """The copy is known by its content, so a run that is fed the same text again can resume."""
    digest = hashlib.blake2b(digest_size=16)
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_writer(path) as spool:
        for chunk in chunks:
            digest.update(chunk)
            spool.write(chunk)
    return replace(File.at(name, path), version=digest.hexdigest())


def _encoded(texts: Iterable[str | bytes]) -> Iterator[bytes]:
    for index, text in enumerate(texts):
        if not isinstance(text, str | bytes):
            raise CorpusError(f"texts[{index}] is {type(text).__name__}, not str")
        try:
            yield (text if isinstance(text, str) else text.decode()).encode()
        except (UnicodeEncodeError, UnicodeDecodeError) as error:
            raise CorpusError(
                f"texts[{index}] is not valid Unicode at position {error.start}"
            ) from None
