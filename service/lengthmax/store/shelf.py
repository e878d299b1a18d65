"""Storing, naming and deleting vocabularies in the state folder. Every method may block."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from lengthmax.errors import VocabularyError
from lengthmax.files import StrPath, write_atomically
from lengthmax.store.catalog import DEFAULT_NAME, Catalog, Entry, Origin, check_name, is_id
from lengthmax.store.errors import DamagedError, LimitError
from lengthmax.store.folder import StateFolder, parse_record, write_record
from lengthmax.tokenizer import Tokenizer

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class StoreLimits:
    max_vocabularies: int = 1000
    """On disk. Nothing is ever removed to make room, since a caller may hold its ids."""
    max_names: int = 100
    max_loaded: int = 16
    """In the memory of each worker."""


class Shelf:
    """The vocabularies in a state folder.

    A file is written before the catalog mentions it and deleted after the catalog has forgotten
    it, so replacing the catalog is the single step at which a change happens.
    """

    def __init__(self, folder: StateFolder, limits: StoreLimits | None = None) -> None:
        self.folder = folder
        self.limits = limits or StoreLimits()
        self._last_read: tuple[bytes | None, Catalog] = (None, Catalog())

    def seed(self, vocab: StrPath | None = None) -> None:
        """Make the folder ready to serve, with `vocab` or the bundled vocabulary as `default`.

        Both are copied in, so their ids outlive the file and the release. A `default` that is
        already set moves only for a `vocab` other than the one given last time.
        """
        given = None if vocab is None else Tokenizer.load(vocab)
        with self.folder.locked():
            self.folder.remove_partial_files()
            if not self.folder.catalog.exists():
                write_record(self.folder.catalog, Catalog())
            with self._editing() as catalog:
                if given is not None:
                    self._put(catalog, given, "file")
                    if catalog.seed != given.id:
                        catalog.seed = given.id
                        catalog.point(DEFAULT_NAME, given.id)
                else:
                    self._seed_bundled(catalog)
                self._recover_files(catalog)
        if given is not None and (serving := catalog.id_of(DEFAULT_NAME)) != given.id:
            log.warning(
                "'default' stays at %s, where it was moved after --vocab was first given; "
                "`lengthmax vocab activate %s` moves it back",
                serving,
                given.id,
            )

    def catalog(self) -> Catalog:
        """The catalog as it is on disk, not to be changed: the same object until the file is."""
        data = self._catalog_bytes()
        known_data, catalog = self._last_read
        if data != known_data:
            catalog = parse_record(self.folder.catalog, data, Catalog.from_fields)
            self._last_read = (data, catalog)
        return catalog

    def load(self, id: str) -> Tokenizer:
        """Read, check and compile a stored vocabulary."""
        try:
            tokenizer = Tokenizer.from_bytes(self._path(id).read_bytes())
        except OSError as error:
            self.catalog().id_of(id)  # Deleted a moment ago is not damaged.
            cause = str(error.strerror)
        except VocabularyError as error:
            cause = str(error)
        else:
            if tokenizer.id == id:
                return tokenizer
            cause = f"it holds vocabulary {tokenizer.id}"
        raise DamagedError(
            f"the stored file of vocabulary {id} cannot be used ({cause}): upload it again, or "
            "activate another"
        )

    def upload(self, tokenizer: Tokenizer, name: str = "", data: bytes | None = None) -> Catalog:
        """Publish a caller's vocabulary if there is room. `data` is its file, if at hand."""
        with self._editing() as catalog:
            if tokenizer.id not in catalog.vocabularies:
                self.check_room()
            self._point(catalog, name, tokenizer.id)
            self._put(catalog, tokenizer, "upload", data=data)
        return catalog

    def publish(self, tokenizer: Tokenizer, origin: Origin, name: str, job_id: str = "") -> None:
        """Store a vocabulary and point `name`, if not empty, at it: both or neither."""
        with self._editing() as catalog:
            self._point(catalog, name, tokenizer.id, job_id)
            self._put(catalog, tokenizer, origin, job_id)

    def activate(self, id: str, name: str) -> Catalog:
        with self._editing() as catalog:
            self._point(catalog, name, catalog.id_of(id))
        return catalog

    def delete(self, reference: str) -> None:
        """Delete a name, or a vocabulary that no name points to."""
        with self.folder.locked():
            try:
                self._unlist(reference)
            except LimitError:  # The disk is too full for a new catalog: make room for one first.
                self._unlink(reference)
                self._unlist(reference)
            self._unlink(reference)

    def has_room(self, reserved: int = 0) -> bool:
        """Whether one more vocabulary fits, beside `reserved` others that are still to come."""
        return len(self.catalog().vocabularies) + reserved < self.limits.max_vocabularies

    def check_room(self, reserved: int = 0) -> None:
        if not self.has_room(reserved):
            raise LimitError(
                f"the store is at its limit of {self.limits.max_vocabularies} vocabularies "
                "(--max-vocabularies): delete those that nobody needs"
            )

    def check_name(self, name: str) -> None:
        """Refuse a name that is malformed, or new when there are too many."""
        check_name(name)
        names = self.catalog().names
        if name not in names and len(names) >= self.limits.max_names:
            raise LimitError(
                f"the store is at its limit of {self.limits.max_names} names (--max-names): "
                "delete those that nobody needs"
            )

    @contextmanager
    def _editing(self) -> Iterator[Catalog]:
        with self.folder.locked():
            catalog = parse_record(self.folder.catalog, self._catalog_bytes(), Catalog.from_fields)
            yield catalog
            if catalog != self.catalog():  # A restart changes nothing, so a full disk allows one.
                write_record(self.folder.catalog, catalog)

    def _unlist(self, reference: str) -> None:
        with self._editing() as catalog:
            catalog.remove(reference)

    def _unlink(self, reference: str) -> None:
        if is_id(reference):
            self._path(reference).unlink(missing_ok=True)

    def _point(self, catalog: Catalog, name: str, id: str, job_id: str = "") -> None:
        if name:
            self.check_name(name)
            catalog.point(name, id, job_id)

    def _put(
        self,
        catalog: Catalog,
        tokenizer: Tokenizer,
        origin: Origin,
        job_id: str = "",
        data: bytes | None = None,
    ) -> None:
        data, path = data or tokenizer.to_bytes(), self._path(tokenizer.id)
        if not path.exists() or path.read_bytes() != data:
            write_atomically(path, data)
        # A job's result can equal its last snapshot, and must not stay listed as one.
        known = catalog.vocabularies.get(tokenizer.id)
        if known is None or (known.origin == "snapshot" and origin != "snapshot"):
            catalog.vocabularies[tokenizer.id] = Entry(
                tokenizer.vocab_size, tokenizer.rule, len(data), time.time(), origin, job_id
            )

    def _seed_bundled(self, catalog: Catalog) -> None:
        current = catalog.names.get(DEFAULT_NAME)
        if current is None or catalog.vocabularies[current.id].origin == "bundled":
            bundled = Tokenizer.default()
            if current is None or current.id == bundled.id:  # Putting it again repairs its file.
                self._put(catalog, bundled, "bundled")
                catalog.point(DEFAULT_NAME, bundled.id)

    def _recover_files(self, catalog: Catalog) -> None:
        """List the sound files that the catalog lacks, after a crash or the catalog's loss."""
        for path in sorted(self.folder.vocabularies.glob("*.json")):
            if is_id(path.stem) and path.stem not in catalog.vocabularies:
                with suppress(DamagedError):
                    self._put(catalog, self.load(path.stem), "recovered")

    def _catalog_bytes(self) -> bytes:
        # Opening the file anew, unlike stat, sees another machine's change at once over NFS.
        try:
            return self.folder.catalog.read_bytes()
        except FileNotFoundError:
            raise DamagedError("catalog.json is missing from the state folder") from None

    def _path(self, id: str) -> Path:
        return self.folder.vocabularies / f"{id}.json"
