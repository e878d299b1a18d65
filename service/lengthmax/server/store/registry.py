"""Storing, naming and deleting vocabularies in the state folder. Every method may block."""

import logging
import time
import warnings
from collections.abc import Callable, Iterator, Set
from contextlib import contextmanager, suppress
from pathlib import Path

from lengthmax._common.files import StrPath, write_atomically
from lengthmax._migration import state as migration
from lengthmax.errors import VocabularyError, VocabularyWarning, printable
from lengthmax.server.settings import StateSettings
from lengthmax.server.store.catalog import DEFAULT_NAME, Catalog, Entry, Origin, check_name, is_id
from lengthmax.server.store.errors import DamagedError, LimitError, quoted
from lengthmax.server.store.state_folder import StateFolder, parse_record, write_record
from lengthmax.tokenizer import Tokenizer

IDS_SHOWN = 5

log = logging.getLogger(__name__)


class Registry:
    """The vocabularies in a state folder.

    A file is written before the catalog mentions it and deleted after the catalog has forgotten
    it, so replacing the catalog is the single step at which a change happens.
    """

    def __init__(self, folder: StateFolder, settings: StateSettings | None = None) -> None:
        self.folder = folder
        self.settings = settings or StateSettings()
        self.reserved_names: Callable[[], Set[str]] = frozenset
        """The names that accepted jobs will publish to. They count towards `max_names`."""
        self._last_read: tuple[bytes | None, Catalog] = (None, Catalog())

    def seed(self, vocab: StrPath | None = None, recover_default: str | None = None) -> None:
        """Make the folder ready to serve, with `vocab` or the bundled vocabulary as `default`.

        Both are copied in, so their ids outlive the file and the release. A `default` that is
        already set moves only for a `vocab` other than the one given last time.

        A folder that has lost its catalog is refused, unless `recover_default` is the id of the
        stored vocabulary that is to be `default`. A folder of an earlier format is migrated.
        """
        given = None if vocab is None else _load_given(vocab)
        with self.folder.locked():
            migration.require_old_replicas_stopped(self.folder.path)
            self.folder.remove_partial_files()
            if not self.folder.catalog.exists():
                write_record(self.folder.catalog, self._new_catalog(given, recover_default))
            elif recover_default:
                log.warning("the catalog is in place, so --recover-default can be left out")
            self.catalog()  # If it is damaged, the folder is left as it is.
            migration.migrate(self.folder.path)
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
        """The catalog on disk. Do not change it: all get one object until the file changes."""
        data = self._catalog_bytes()
        known_data, catalog = self._last_read
        if data != known_data:
            catalog = parse_record(self.folder.catalog, data, Catalog)
            self._last_read = (data, catalog)
        return catalog

    def load(self, id: str) -> Tokenizer:
        """Read, check and compile a stored vocabulary."""
        try:
            tokenizer = Tokenizer.from_bytes(self._path(id).read_bytes())
        except OSError as error:
            # If it has just been deleted, raise NotStoredError rather than report it as damaged.
            self.catalog().id_of(id)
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

    def upload(self, tokenizer: Tokenizer, name: str = "") -> Catalog:
        """Publish a caller's vocabulary if there is room."""
        with self._editing() as catalog:
            if tokenizer.id not in catalog.vocabularies:
                self.check_room()
            self._point(catalog, name, tokenizer.id)
            self._put(catalog, tokenizer, "upload")
        _log_caveats(tokenizer)
        return catalog

    def publish(self, tokenizer: Tokenizer, origin: Origin, name: str, job_id: str = "") -> None:
        """Store a job's vocabulary and point `name`, if not empty, at it: both or neither.

        No limit applies, since the job was given room when it was accepted.
        """
        with self._editing() as catalog:
            if name:
                check_name(name)
                catalog.point(name, tokenizer.id, job_id)
            self._put(catalog, tokenizer, origin, job_id)

    def hand_over(self, name: str, job_id: str, successor_id: str) -> None:
        """Count a job's swaps of `name` as its successor's, so that one rollback undoes both."""
        with self._editing() as catalog:
            if (pointer := catalog.names.get(name)) and pointer.job_id == job_id:
                pointer.job_id = successor_id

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
        return len(self.catalog().vocabularies) + reserved < self.settings.max_vocabularies

    def check_room(self, reserved: int = 0) -> None:
        if not self.has_room(reserved):
            raise LimitError(
                f"the store is at its limit of {self.settings.max_vocabularies} vocabularies "
                "(--max-vocabularies): delete those that nobody needs"
            )

    def check_name_fits(self, name: str) -> None:
        """Refuse a name that is malformed, or new when there are too many."""
        check_name(name)
        names = self.catalog().names.keys() | self.reserved_names()
        if name not in names and len(names) >= self.settings.max_names:
            raise LimitError(
                f"the store is at its limit of {self.settings.max_names} names (--max-names), with "
                "those of unfinished jobs: delete those that nobody needs"
            )

    @contextmanager
    def _editing(self) -> Iterator[Catalog]:
        with self.folder.locked():
            catalog = parse_record(self.folder.catalog, self._catalog_bytes(), Catalog)
            yield catalog
            # Write only a change, so that a server can restart on a full disk.
            if catalog != self.catalog():
                write_record(self.folder.catalog, catalog)

    def _unlist(self, reference: str) -> None:
        with self._editing() as catalog:
            catalog.remove(reference)

    def _unlink(self, reference: str) -> None:
        if is_id(reference):
            self._path(reference).unlink(missing_ok=True)

    def _point(self, catalog: Catalog, name: str, id: str) -> None:
        if name:
            self.check_name_fits(name)
            catalog.point(name, id)

    def _put(
        self, catalog: Catalog, tokenizer: Tokenizer, origin: Origin, job_id: str = ""
    ) -> None:
        data, path = tokenizer.to_bytes(), self._path(tokenizer.id)
        if not path.exists() or path.read_bytes() != data:
            write_atomically(path, data)
        new = Entry(tokenizer.vocab_size, tokenizer.rule, len(data), time.time(), origin, job_id)
        entry = catalog.vocabularies.setdefault(tokenizer.id, new)
        entry.kind, entry.has_chat_template = tokenizer.kind, tokenizer.chat_template is not None
        # A job's result can equal its last snapshot, and must not stay listed as one.
        if entry.origin == "snapshot" and origin != "snapshot":
            entry.created, entry.origin, entry.job_id = new.created, origin, job_id

    def _new_catalog(self, given: Tokenizer | None, default_id: str | None) -> Catalog:
        """An empty one for a new folder, or the start of one that replaces a lost catalog."""
        catalog, stored = Catalog(), self._stored_files()
        if not stored:
            return catalog
        if default_id not in stored:
            raise _lost_catalog(stored, default_id)
        self._put(catalog, self.load(default_id), "recovered")
        catalog.point(DEFAULT_NAME, default_id)
        # Record the `vocab` setting as applied, so that it does not move `default` again.
        catalog.seed = given.id if given else ""
        log.warning("the catalog was rebuilt: names other than 'default' must be activated anew")
        return catalog

    def _seed_bundled(self, catalog: Catalog) -> None:
        current = catalog.names.get(DEFAULT_NAME)
        if current is None or catalog.vocabularies[current.id].origin == "bundled":
            bundled = Tokenizer.default()
            if current is None or current.id == bundled.id:  # Putting it again repairs its file.
                self._put(catalog, bundled, "bundled")
                catalog.point(DEFAULT_NAME, bundled.id)

    def _recover_files(self, catalog: Catalog) -> None:
        """List the sound files that the catalog lacks, after a crash or the catalog's loss."""
        for id in self._stored_files():
            if id not in catalog.vocabularies:
                with suppress(DamagedError):
                    self._put(catalog, self.load(id), "recovered")

    def _stored_files(self) -> dict[str, Path]:
        paths = sorted(self.folder.vocabularies.glob("*.json"))
        return {path.stem: path for path in paths if is_id(path.stem)}

    def _catalog_bytes(self) -> bytes:
        # Opening the file anew, unlike stat, sees another machine's change at once over NFS.
        try:
            return self.folder.catalog.read_bytes()
        except FileNotFoundError:
            raise DamagedError("catalog.json is missing from the state folder") from None

    def _path(self, id: str) -> Path:
        return self.folder.vocabularies / f"{id}.json"


def _load_given(path: StrPath) -> Tokenizer:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", VocabularyWarning)
        tokenizer = Tokenizer.load(path)
    _log_caveats(tokenizer)
    return tokenizer


def _log_caveats(tokenizer: Tokenizer) -> None:
    for caveat in tokenizer.caveats:
        facts = {"vocabulary_id": tokenizer.id, "caveat": printable(caveat)}
        log.warning("the output may differ from transformers'", extra=facts)


def _lost_catalog(stored: dict[str, Path], default_id: str | None) -> DamagedError:
    problem = (
        "so nothing says which vocabulary is 'default', and a guess could change callers' ids"
        if default_id is None
        else f"and no stored vocabulary has the id {quoted(default_id)}"
    )
    newest = sorted(((path.stat().st_mtime, id) for id, path in stored.items()), reverse=True)
    choices = ", ".join(
        f"{id} ({time.strftime('%Y-%m-%d %H:%M', time.localtime(written))})"
        for written, id in newest[:IDS_SHOWN]
    )
    return DamagedError(
        f"catalog.json is missing from the state folder, {problem}. Restore it from a backup, or "
        f"start once with --recover-default ID. The latest stored: {choices}"
    )
