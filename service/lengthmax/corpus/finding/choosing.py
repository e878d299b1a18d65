"""Which files of a folder or glob are read, and which are passed over.

Whether a file is data depends on the other files in its folder. A README is passed over beside
Parquet files, and read among notes. JSON without the text column is read as plain text beside
source code, and is an error elsewhere.
"""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Literal

from lengthmax.corpus.errors import OutsideRootError
from lengthmax.corpus.finding import side_files
from lengthmax.corpus.finding.listing import Listing
from lengthmax.corpus.finding.probing import Detected, Probe
from lengthmax.corpus.finding.side_files import JOB_PART, MANIFEST
from lengthmax.corpus.finding.transaction_logs import TransactionLogs
from lengthmax.corpus.formats.column import holds_words
from lengthmax.corpus.formats.detection import format_by_name, suffix_of
from lengthmax.corpus.options import ReadOptions
from lengthmax.corpus.parts import File
from lengthmax.errors import printable

_CARD = re.compile(
    rb"(?s)\A---\s(?:(?!\n---).)*?(?<=\n)"
    rb"(?:license|configs|dataset_info|pretty_name|viewer|\w+_categories|\w+_creators):"
    rb"|(?im:^# Dataset Card)"
)
# Front matter that can look like a data set's card, but belongs to a HuggingFace Space or to a web
# page that states its licence.
_NOT_A_CARD = re.compile(rb"(?s)\A---\s(?:(?!\n---).)*?(?<=\n)(?:sdk|title|layout):")
_HUB_ATTRIBUTES = re.compile(rb"(?m)^\*\.(?:arrow|parquet) filter=lfs")
_LOADING_SCRIPT = re.compile(rb"(?m)^(?:import|from) datasets\b")
_FIXTURE_BYTES = _HEAD_BYTES = 16 << 10
_SIDE_FILE_BYTES = 1 << 20
_MOST_STRAY_JSON_FILES = 8
_NAMES_SHOWN = 2

_Role = Literal["records", "settings", "code", "tooling", "boilerplate", "prose", "plain", "binary"]


@dataclass
class Choice:
    read: list[File] = field(default_factory=list)
    passed_over: list[tuple[str, str]] = field(default_factory=list)
    """Each file's name, and what to call it."""

    def notice(self) -> str | None:
        sentences = []
        if self.passed_over:
            names = defaultdict(list)
            for name, noun in self.passed_over:
                names[noun].append(name)
            reasons = ", ".join(_counted(noun, names[noun]) for noun in names)
            sentences.append(f"Passed over {_plural(len(self.passed_over), 'file')}: {reasons}.")
        if as_text := [file.name for file in self.read if file.is_verbatim]:
            sentences.append(f"Read as source text, not records: {_counted('file', as_text)}.")
        return printable(" ".join(sentences)) or None


@dataclass
class _Folder:
    """A summary of the files anywhere below a folder."""

    roles: Counter[_Role] = field(default_factory=Counter)
    code_bytes: int = 0
    names: set[str] = field(default_factory=set)
    """The names directly in it, including those of side files."""
    kind: str | None = None
    """`dataset` or `project`, if it has a file that marks it as one."""

    @cached_property
    def json_names(self) -> list[str]:
        return sorted(name for name in self.names if name.endswith(".json"))


def choose(listings: Sequence[Listing], options: ReadOptions, probe: Probe) -> Choice:
    choice = Choice()
    for listing in listings:
        if listing.is_outright:
            choice.read += map(listing.file, listing.found)
        else:
            _Chooser(listing, options, probe).add_to(choice)
    return choice


class _Chooser:
    def __init__(self, listing: Listing, options: ReadOptions, probe: Probe) -> None:
        self._listing, self._options, self._probe = listing, options, probe
        self._top = len(listing.base.parts)
        self._folders: dict[Path, _Folder] = defaultdict(_Folder)
        self._roles: dict[Path, _Role] = {}

    def add_to(self, choice: Choice) -> None:
        names, logs = self._listing.found, TransactionLogs(self._listing.finder)
        for name in names:
            for folder in self._above(name):
                self._folders[folder].names.add(name.parts[len(folder.parts)])
        jobs = {
            path
            for path, folder in self._folders.items()
            if any(map(side_files.JOB_OUTPUT_MARKER.fullmatch, folder.names))
        }
        nouns = {name: self._by_name(name, jobs) or logs.why_stale(name) for name in names}
        for name in names:
            if not nouns[name]:
                self._count(name)
        for path, about in self._folders.items():
            about.kind = self._kind(path, about, path in jobs)
        for name in names:
            verdict = nouns[name] or self._by_folder(name)
            if isinstance(verdict, File):
                choice.read.append(verdict)
            else:
                choice.passed_over.append((str(name), verdict))

    def _above(self, name: Path) -> list[Path]:
        """The folders that hold `name`, from the nearest up to the input's."""
        return list(name.parents)[: len(name.parts) - self._top]

    def _by_name(self, name: Path, jobs: set[Path]) -> str | None:
        if side_files.is_excluded(name, self._top, self._options.exclude):
            return "excluded file"
        if noun := side_files.never_a_document(name.parts[self._top :]):
            return noun
        for folder in jobs.intersection(self._above(name)):
            # Hadoop's readers skip these too. A name with "=" is a partition.
            child = name.parts[len(folder.parts)]
            if child.startswith("_") and "=" not in child and not side_files.is_code(name):
                return side_files.MARKER
        if "dataset_info.json" in self._folders[name.parent].names:
            if name.name == "state.json":
                return side_files.METADATA
            if name.match("cache-*.arrow"):
                return side_files.CACHE
        return None

    def _count(self, name: Path) -> None:
        file = self._listing.file(name)
        role = self._roles[name] = self._role(name, file)
        for folder in self._above(name):
            self._folders[folder].roles[role] += 1
            self._folders[folder].code_bytes += file.size if role == "code" else 0

    def _role(self, name: Path, file: File) -> _Role:
        """What the file counts as when its folder is judged."""
        is_text = self._options.format == "text"
        if self._may_be_settings(name, file):
            return "records" if is_text or self._has_records(name, file) else "settings"
        if format_by_name(name.name):
            return "settings" if MANIFEST.match(name.name) else "records"
        # There may be millions of `.txt` files, and none is passed over for what it holds.
        is_note = name.suffix == ".txt" and (is_text or self._options.format == "auto")
        detected = Detected("text") if is_note else self._probe.detect(file)
        if detected.kind:
            return "records" if detected.kind.holds_data else "binary"
        is_short = file.size <= _SIDE_FILE_BYTES or side_files.is_checksums(name)
        if side_files.boilerplate(name) and is_short and detected.format in ("text", None):
            return "boilerplate"
        if side_files.is_code(name):
            return "code"
        if side_files.TOOLING.match(name.name):
            return "tooling"
        if name.suffix == ".md":
            return "prose"
        return "plain" if detected.format in ("text", None) else "records"

    def _may_be_settings(self, name: Path, file: File) -> bool:
        """Whether it is named like settings, or is a stray JSON object that holds no prose."""
        if side_files.SETTINGS.fullmatch(name.name):
            return file.size <= _SIDE_FILE_BYTES
        is_stray = len(self._folders[name.parent].json_names) <= _MOST_STRAY_JSON_FILES
        if name.suffix != ".json" or not is_stray or JOB_PART.fullmatch(name.name):
            return False
        try:
            value = json.loads(self._head(name))
        except (ValueError, RecursionError):
            return False
        is_whole = isinstance(value, dict) and file.size <= _HEAD_BYTES
        return is_whole and not holds_words(value) and not self._has_text(file)

    def _has_records(self, name: Path, file: File) -> bool:
        """Settings may have a key `text`, so loose JSON needs a neighbour that is read alike."""
        if self._probe.has_records(file):
            return True
        others = (name.with_name(other) for other in self._folders[name.parent].json_names)
        return self._has_text(file) and any(
            isinstance(other := self._listing.found.get(path), File)
            and self._probe.detect(other).is_loose_json
            and self._has_text(other)
            for path in others
            if not side_files.SETTINGS.fullmatch(path.name)
        )

    def _has_text(self, file: File) -> bool:
        return self._probe.has_records(file, even_loose=True)

    def _kind(self, path: Path, folder: _Folder, is_job_output: bool) -> str | None:
        records, code = folder.roles["records"], folder.roles["code"]
        plain = folder.roles["plain"] + folder.roles["prose"]
        is_project = any(map(MANIFEST.match, folder.names))
        is_code = code > max(records + plain, 1) and (is_project or not records)
        is_marked = is_job_output or any(map(side_files.DATASET_METADATA.match, folder.names))
        may_be_dataset = (records or plain or code) and not is_code
        if may_be_dataset and (is_marked or self._is_hub_clone(path, folder)):
            return "dataset"
        return "project" if is_project else None

    def _is_hub_clone(self, path: Path, folder: _Folder) -> bool:
        if "README.md" not in folder.names:
            return False
        card, attributes = (self._head(path / name) for name in ("README.md", ".gitattributes"))
        if _HUB_ATTRIBUTES.search(attributes):
            return b"\nsdk:" not in card
        return bool(_CARD.search(card)) and not _NOT_A_CARD.search(card)

    def _head(self, name: Path) -> bytes:
        with suppress(OSError, OutsideRootError):
            if (path := self._listing.finder.locate(name)).is_file():
                with path.open("rb") as stream:
                    return stream.read(_HEAD_BYTES).removeprefix(b"\xef\xbb\xbf")
        return b""

    def _by_folder(self, name: Path) -> File | str:
        """The file as it is to be read, or what to call it if it is not."""
        file, role = self._listing.file(name), self._roles[name]
        if role == "binary" and not _is_named_as_data(name):
            return self._noun(file)
        above = [self._folders[path] for path in self._above(name)]
        owner = next((folder for folder in above if folder.kind), None) or next(
            (folder for folder in reversed(above) if _is_mostly_code(folder)), None
        )
        if owner and owner.kind != "dataset":
            return self._in_source(name, file, owner)
        if role == "settings" and sum(above[-1].roles.values()) > above[-1].roles[role]:
            return side_files.METADATA
        if role in ("boilerplate", "code", "tooling") and self._accompanies_data(
            name, above[0], owner
        ):
            return side_files.boilerplate(name) or "script or configuration file"
        if owner is above[0] and role == "prose" and _is_about_records(name, owner):
            return side_files.CARD
        return file

    def _accompanies_data(self, name: Path, folder: _Folder, dataset: _Folder | None) -> bool:
        if dataset:
            return dataset is folder or dataset.roles["records"] > dataset.roles["plain"]
        if not folder.roles["records"] or folder.roles["plain"] or folder.roles["prose"]:
            return False
        return bool(folder.roles["boilerplate"] or _LOADING_SCRIPT.search(self._head(name)))

    def _in_source(self, name: Path, file: File, project: _Folder) -> File | str:
        """Data files among code are mostly configuration and fixtures."""
        detected = self._probe.detect(file)
        if detected.format == "text" or self._options.format != "auto":
            return self._noun(file) if detected.kind and detected.kind.holds_data else file
        is_configuration = side_files.LOCK_FILE.match(name.name) or MANIFEST.match(name.name)
        is_larger_than_code = file.size > max(project.code_bytes, _FIXTURE_BYTES)
        is_data = self._roles[name] == "records" and not is_configuration
        is_asked_for = (
            self._options.text_column != ReadOptions.text_column and name.suffix != ".json"
        )
        if is_data and (is_larger_than_code or is_asked_for or self._probe.has_records(file)):
            return file
        if detected.kind:
            return self._noun(file)
        if detected.format in ("parquet", "arrow"):
            return "textless table"
        return replace(file, is_verbatim=True)

    def _noun(self, file: File) -> str:
        kind = self._probe.detect(file).kind
        assert kind is not None
        return kind.noun


def _is_mostly_code(folder: _Folder) -> bool:
    return folder.roles["code"] > folder.roles["records"]


def _is_about_records(prose: Path, dataset: _Folder) -> bool:
    """Like `USAGE.md`. Where Markdown outnumbers the tables, it is the data."""
    records = dataset.roles["records"]
    return records > 0 and (prose.stem.isupper() or dataset.roles["prose"] <= records)


def _is_named_as_data(name: Path) -> bool:
    """If such a file is binary, it is damaged or in an unknown format, and the user should know."""
    return suffix_of(name.name) == ".txt" or JOB_PART.fullmatch(name.name) is not None


def _counted(noun: str, names: Sequence[str]) -> str:
    shown = list(dict.fromkeys(Path(name).name for name in names))
    more = ", ..." if len(shown) > _NAMES_SHOWN else ""
    examples = ", ".join(map(_shortened, shown[:_NAMES_SHOWN]))
    return f"{_plural(len(names), noun)} ({examples}{more})"


def _shortened(name: str) -> str:
    return name if len(name) <= 40 else f"{name[:20]}...{name[-16:]}"


def _plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
