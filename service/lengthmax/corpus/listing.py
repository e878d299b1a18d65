"""From paths, folders and globs to a list of files, optionally confined to a root folder."""

import os
import re
import stat
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

from lengthmax.corpus.errors import CorpusError, OutsideRootError

_WILDCARD = re.compile(r"[*?[]")


@dataclass(frozen=True)
class File:
    name: str
    """As the user would write it. Messages show it, and its suffix tells the format."""
    path: Path | None
    """Absolute. None for standard input."""
    size: int = 0
    version: str | None = None
    """Changes when the content does. None for a pipe, which can be read only once."""

    @classmethod
    def at(cls, name: str, path: Path) -> "File":
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            return cls(name, path.absolute())
        return cls(name, path.resolve(), status.st_size, f"{status.st_size}@{status.st_mtime_ns}")


def list_files(spec: str, root: Path | None) -> list[File]:
    """The files that one input stands for, in the order of their names."""
    if spec == "-" and root is None:
        return [File("standard input", None)]
    if not spec or "\0" in spec:
        raise CorpusError(f"{spec!r} is not a path")
    try:
        files = _Finder(root).find(Path(spec))
    except OSError as error:
        raise CorpusError(f"{spec}: {error.strerror}") from error
    if not files:
        raise CorpusError(f"{spec}: no files there")
    return files


class _Finder:
    """Walks by hand, because `glob` would follow a link out of the root before we could object."""

    def __init__(self, root: Path | None) -> None:
        self._root = root and root.resolve()
        self._base = self._root or Path()

    def find(self, spec: Path) -> list[File]:
        if self._root and ".." in spec.parts:
            raise OutsideRootError(f"{spec}: a path in the corpus folder cannot contain '..'")
        wild = next((at for at, part in enumerate(spec.parts) if _WILDCARD.search(part)), None)
        if wild is None or self._locate(spec).exists():
            names = self._match(spec, ())
        else:
            names = self._match(Path(*spec.parts[:wild]), spec.parts[wild:])
        return [self._file(name) for name in sorted(set(names))]

    def _locate(self, name: Path) -> Path:
        path = self._base / name
        if self._root and not Path(os.path.realpath(path)).is_relative_to(self._root):
            raise OutsideRootError(f"{name}: leads out of the corpus folder")
        return path

    def _file(self, name: Path) -> File:
        try:
            file = File.at(str(name), self._locate(name))
        except OSError as error:
            raise CorpusError(f"{name}: {error.strerror}") from error
        if self._root and file.version is None:
            raise CorpusError(f"{name}: not a regular file")
        return file

    def _match(self, name: Path, pattern: Sequence[str]) -> Iterator[Path]:
        """The files below `name` that match `pattern`. A folder stands for all files in it."""
        if not pattern:
            yield from (found for found, is_folder in self._walk(name) if not is_folder)
        elif pattern[0] == "**":
            for found, is_folder in self._walk(name):
                if is_folder:
                    yield from self._match(found, pattern[1:])
        elif self._locate(name).is_dir():
            for child in self._children(name, hidden=pattern[0].startswith(".")):
                if fnmatchcase(child.name, pattern[0]):
                    yield from self._match(child, pattern[1:])

    def _walk(self, name: Path, above: tuple[Path, ...] = ()) -> Iterator[tuple[Path, bool]]:
        path = self._locate(name)
        if not path.is_dir():
            yield name, False
        elif (real := path.resolve()) not in above:  # a link back up would never end
            yield name, True
            for child in self._children(name):
                yield from self._walk(child, (*above, real))

    def _children(self, folder: Path, *, hidden: bool = False) -> list[Path]:
        entries = self._locate(folder).iterdir()
        return [folder / entry.name for entry in entries if hidden or entry.name[0] != "."]
