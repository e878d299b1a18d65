"""The one reader of corpora: files, folders, globs and streams, as batches of UTF-8 documents."""

from lengthmax.corpus.batches import DocumentBatch
from lengthmax.corpus.corpus import Corpus
from lengthmax.corpus.errors import CorpusError, OutsideRootError
from lengthmax.corpus.options import ReadOptions
from lengthmax.corpus.splits import Split

__all__ = [
    "Corpus",
    "CorpusError",
    "DocumentBatch",
    "OutsideRootError",
    "ReadOptions",
    "Split",
]
