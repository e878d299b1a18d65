"""What a job is to train: writing it down for any server to run, and finding its corpus."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, TypeVar

from lengthmax._common.files import atomic_writer, sync_directory
from lengthmax.corpus import Corpus, CorpusError, OutsideRootError, ReadOptions
from lengthmax.server.jobs.records import WorkFolder
from lengthmax.server.jobs.uploads import Uploads
from lengthmax.server.store.errors import ForbiddenError, NewerFormatError, StateError
from lengthmax.server.store.state_folder import Record, write_record
from lengthmax.tokenizer import Tokenizer
from lengthmax.training import TrainSettings

Options = TypeVar("Options", TrainSettings, ReadOptions)


@dataclass
class JobSpec(Record):
    """With neither `paths` nor `upload_id`, the texts are in the work folder.

    An unknown field is ignored, as in any record, but an unknown setting or read option is not. So
    whatever decides the result belongs among those.
    """

    name: str
    """The name to publish to; empty to only store."""
    settings: dict[str, Any]
    """Every field of `TrainSettings`, so that a later change of a default cannot change the job."""
    read_options: dict[str, Any]
    """Likewise, of `ReadOptions`."""
    paths: list[str]
    upload_id: str
    snapshot_seconds: float | None
    """None to publish the result alone."""
    threads: int | None

    def train_settings(self) -> TrainSettings:
        return _all_known(TrainSettings, self.settings)

    def write(self, work: WorkFolder, texts: Sequence[str], base: Tokenizer | None) -> None:
        """Write down all that the job needs, so that any server can run it at any later time."""
        write_record(work.spec, self)
        work.reserve_disk()
        if base is not None:
            base.save(work.base)
        if texts:
            with atomic_writer(work.texts) as file:
                for text in texts:
                    file.write(json.dumps({"text": text}, ensure_ascii=False).encode() + b"\n")
        sync_directory(work.path.parent)

    def named_corpus(self, corpus_dir: Path | None, uploads: Uploads) -> Corpus | None:
        """The files of `paths` or of the upload, refusing any outside their folder."""
        options = _all_known(ReadOptions, self.read_options)
        if self.upload_id:
            root, names = uploads.files(self.upload_id)
            try:
                return Corpus(names, options, root=root)
            except CorpusError:
                uploads.files(self.upload_id)  # If it was removed meanwhile, say that.
                raise
        if not self.paths:
            return None
        if corpus_dir is None:
            raise StateError("this server has no --corpus-dir: send texts, or upload the corpus")
        try:
            return Corpus(self.paths, options, root=corpus_dir)
        except OutsideRootError as error:
            raise ForbiddenError(str(error)) from error


def _all_known(kind: type[Options], stored: dict[str, Any]) -> Options:
    if unknown := stored.keys() - {field.name for field in fields(kind)}:
        raise NewerFormatError(
            f"the job has the setting {min(unknown)!r}, which only a newer release can follow"
        )
    return kind(**stored)
