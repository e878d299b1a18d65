"""From paths, folders and globs to a list of files, optionally confined to a root folder."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from itertools import takewhile
from pathlib import Path

from lengthmax.corpus.errors import CorpusError, OutsideRootError
from lengthmax.corpus.parts import File

_WILDCARD = re.compile(r"[*?[]")


@dataclass(frozen=True)
class Listing:
    """All that one input stands for, in the order of the names."""

    finder: "Finder"
    base: Path
    """The input, up to its first wildcard."""
    found: dict[Path, File | CorpusError]
    """A file that cannot be examined is an error only if it is not passed over."""

    @classmethod
    def of(cls, spec: str, root: Path | None) -> "Listing":
        finder = Finder(root)
        if spec == "-" and root is None:
            return cls(finder, Path(spec), {Path(spec): File("standard input", None)})
        if not spec or "\0" in spec:
            raise CorpusError(f"{spec!r} is not a path")
        try:
            listing = finder.find(Path(spec))
        except OSError as error:
            raise CorpusError(f"{spec}: {error.strerror}") from error
        if not listing.found:
            raise CorpusError(f"{spec}: no files there")
        return listing

    @property
    def files(self) -> list[File]:
        return [file for file in self.found.values() if isinstance(file, File)]

    @property
    def is_outright(self) -> bool:
        return self.base in self.found

    def file(self, name: Path) -> File:
        if isinstance(found := self.found[name], CorpusError):
            raise found
        return found

    def keeping(self, is_wanted: Callable[[File], bool]) -> "Listing":
        kept = {
            name: file
            for name, file in self.found.items()
            if isinstance(file, CorpusError) or is_wanted(file)
        }
        return replace(self, found=kept)


class Finder:
    """Walks by hand, because `glob` would follow a link out of the root before it is checked."""

    def __init__(self, root: Path | None) -> None:
        self._root = root and root.resolve()
        self._base = self._root or Path()
        self._unlistable: dict[Path, OSError] = {}

    def find(self, spec: Path) -> Listing:
        if self._root and ".." in spec.parts:
            raise OutsideRootError(f"{spec}: a path in the corpus folder cannot contain '..'")
        wild = next((at for at, part in enumerate(spec.parts) if _WILDCARD.search(part)), None)
        if wild is None or self.locate(spec).exists():
            wild = len(spec.parts)
        base = Path(*spec.parts[:wild])
        names = sorted(set(self._match(base, spec.parts[wild:])))
        return Listing(self, base, {name: self._file(name, name == base) for name in names})

    def is_inside(self, name: Path) -> bool:
        return not self._root or Path(os.path.realpath(self._base / name)).is_relative_to(
            self._root
        )

    def locate(self, name: Path) -> Path:
        if not self.is_inside(name):
            raise OutsideRootError(f"{name}: leads out of the corpus folder")
        return self._base / name

    def children(self, folder: Path, *, hidden: bool = False) -> list[Path]:
        entries = self.locate(folder).iterdir()
        return [folder / entry.name for entry in entries if hidden or entry.name[0] != "."]

    def folders_above(self, name: Path) -> Iterator[tuple[Path, str]]:
        """Each folder within the root that holds `name`, nearest first, and the path from it."""
        if not self._root:
            name = Path(os.path.normpath(name.absolute()))
        for folder in takewhile(self.is_inside, name.parents):
            yield folder, name.relative_to(folder).as_posix()

    def _file(self, name: Path, is_outright: bool) -> File | CorpusError:
        try:
            file = File.at(str(name), self.locate(name))
        except OSError as error:
            return CorpusError(f"{name}: {error.strerror}")
        if name in self._unlistable:
            return CorpusError(f"{name}: {self._unlistable[name].strerror}")
        if self._root and file.version is None:
            return CorpusError(f"{name}: not a regular file")
        return replace(file, is_outright=is_outright)

    def _match(self, name: Path, pattern: Sequence[str]) -> Iterator[Path]:
        """The files below `name` that match `pattern`. A folder stands for all files in it."""
        if not pattern:
            yield from (found for found, is_folder in self._walk(name) if not is_folder)
        elif pattern[0] == "**":
            for found, is_folder in self._walk(name):
                if is_folder:
                    yield from self._match(found, pattern[1:])
        elif self.locate(name).is_dir():
            for child in self.children(name, hidden=pattern[0].startswith(".")):
                if fnmatchcase(child.name, pattern[0]):
                    yield from self._match(child, pattern[1:])

    def _walk(self, name: Path, above: tuple[Path, ...] = ()) -> Iterator[tuple[Path, bool]]:
        path = self.locate(name)
        if not path.is_dir():
            yield name, False
        elif (real := path.resolve()) not in above:  # A link to a parent would loop forever.
            try:
                children = self.children(name)
            except OSError as error:
                self._unlistable[name] = error
                yield name, False
                return
            yield name, True
            for child in children:
                yield from self._walk(child, (*above, real))
