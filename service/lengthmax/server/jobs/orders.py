"""What a caller has ordered: writing it down for any server to run, and finding its corpus."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from lengthmax._common.files import atomic_writer, sync_directory
from lengthmax.corpus import Corpus, CorpusError, OutsideRootError, ReadOptions
from lengthmax.server.jobs.records import WorkFolder
from lengthmax.server.jobs.settings import JobSettings
from lengthmax.server.jobs.uploads import Uploads
from lengthmax.server.store.errors import ForbiddenError, StateError
from lengthmax.server.store.folder import read_record, write_record
from lengthmax.tokenizer import Tokenizer


@dataclass(frozen=True)
class Order:
    """What to train. With neither `paths` nor `upload_id`, the texts are in the work folder."""

    name: str
    """The name to publish to; empty to only store."""
    settings: dict[str, Any]
    """As `stored_settings` gives them."""
    read_options: dict[str, Any]
    """As `stored_read_options` gives them."""
    paths: list[str]
    upload_id: str
    snapshot_seconds: float | None
    """None to publish the result alone."""
    threads: int | None

    @classmethod
    def read(cls, work: WorkFolder) -> "Order":
        return read_record(work.order, lambda values: cls(**values))

    def write(self, work: WorkFolder, texts: Sequence[str], base: Tokenizer | None) -> None:
        """Write down all that the job needs, so that any server can run it at any later time."""
        write_record(work.order, self)
        work.set_reserve_aside()
        if base is not None:
            base.save(work.base)
        if texts:
            with atomic_writer(work.texts) as file:
                for text in texts:
                    file.write(json.dumps({"text": text}, ensure_ascii=False).encode() + b"\n")
        sync_directory(work.path.parent)

    def named_corpus(
        self, settings: JobSettings, uploads: Uploads, work: WorkFolder | None = None
    ) -> Corpus | None:
        """The files of `paths` or of the upload, refusing any outside their folder."""
        options = ReadOptions(**self.read_options)
        if self.upload_id:
            root, names = uploads.files(self.upload_id, work)
            try:
                return Corpus(names, options, root=root)
            except CorpusError:
                uploads.files(self.upload_id, work)  # If it was removed meanwhile, say that.
                raise
        if not self.paths:
            return None
        if settings.corpus_dir is None:
            raise StateError("this server has no --corpus-dir: send texts, or upload the corpus")
        try:
            return Corpus(self.paths, options, root=settings.corpus_dir)
        except OutsideRootError as error:
            raise ForbiddenError(str(error)) from error
