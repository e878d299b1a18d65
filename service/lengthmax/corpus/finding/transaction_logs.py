"""Which of a table's files are current, according to its transaction log.

Delta Lake, Databricks and `save_to_disk` leave old data files in place, and note elsewhere which
ones count. Reading them all would bring back deleted rows, and others twice.
"""

import json
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from lengthmax.corpus.errors import CorpusError, Fault
from lengthmax.corpus.finding.listing import Finder
from lengthmax.corpus.finding.side_files import CACHE

_COMMIT = re.compile(r"(\d{20})\.json")
_CHECKPOINT = re.compile(r"(\d{20})\.checkpoint(?:\.\d{10}\.(\d{10})|\.[\w-]+)?\.(?:parquet|json)")
_UNREADABLE = (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError, Fault)
_REMEDY = "export the table, or name its files outright to read every row in them"


@dataclass
class _DeltaTable:
    live: dict[str, bool] = field(default_factory=dict)
    """For each file of the latest version, whether a deletion vector hides some of its rows."""
    removed: set[str] = field(default_factory=set)
    lists_all: bool = False
    """Whether a file that the log does not mention was never committed, or is long removed."""


class TransactionLogs:
    """Each log is read once, and through `finder`, so that none is read outside the root."""

    def __init__(self, finder: Finder) -> None:
        self._finder = finder
        self._delta_table = cache(self._read_delta_table)
        self._saved_files = cache(self._read_saved_files)
        self._overwritten = cache(self._read_overwritten)

    def why_stale(self, name: Path) -> str | None:
        """What to call this file, if its table's log says that it is not current."""
        if name.suffix == ".parquet" and self._is_outside_delta_table(name):
            return "stale Delta part"
        if name.suffix == ".arrow" and (saved := self._saved_files(name.parent)):
            return None if name.name in saved else CACHE
        if name.name.startswith("part-") and name.name in self._overwritten(name.parent):
            return "overwritten part"
        return None

    def _is_outside_delta_table(self, name: Path) -> bool:
        for folder, below in self._finder.folders_above(name):
            if table := self._delta_table(folder):
                if table.live.get(below):
                    raise CorpusError(
                        f"{name}: a Delta deletion vector hides some of its rows; purge them "
                        f"(REORG TABLE ... APPLY (PURGE)), {_REMEDY}"
                    )
                return below not in table.live and (table.lists_all or below in table.removed)
        return False

    def _read_delta_table(self, folder: Path) -> _DeltaTable | None:
        log = folder / "_delta_log"
        if not os.path.isdir(self._finder.locate(log)):  # noqa: PTH112 (Path's raises if not permitted)
            return None
        table = _DeltaTable()
        try:
            for name in _replay_order(log, [child.name for child in self._finder.children(log)]):
                self._apply(log, name, table)
        except CorpusError:
            raise
        except _UNREADABLE as error:
            why = error.strerror if isinstance(error, OSError) else error
            raise CorpusError(f"{log}: not a readable Delta log ({why}); {_REMEDY}") from None
        # If all of a log's files lie elsewhere, as in a shallow clone, it cannot tell us which
        # files in this folder belong to the table.
        local = (path for path in table.live if ":" not in path and path[0] != "/")
        is_here = any(self._finder.locate(folder / path).exists() for path in local)
        table.lists_all = is_here or (table.lists_all and not table.live)
        return table

    def _apply(self, log: Path, name: str, table: _DeltaTable) -> None:
        table.lists_all |= ".checkpoint." in name
        actions = list(self._actions(log / name))
        # Removals first: a commit that deletes rows removes a file and adds it again.
        for path in (_path(action["remove"]) for action in actions if action.get("remove")):
            table.live.pop(path, None)
            table.removed.add(path)
        for action in actions:
            parts: Iterable[dict[str, Any]] = [action]
            if sidecar := action.get("sidecar"):
                parts = self._actions(log / "_sidecars" / Path(_path(sidecar)).name)
            for added in filter(None, (part.get("add") for part in parts)):
                table.live[_path(added)] = bool(added.get("deletionVector"))

    def _actions(self, name: Path) -> Iterator[dict[str, Any]]:
        path = self._regular(name)
        if name.suffix == ".json":
            with path.open("rb") as lines:
                yield from (json.loads(line) for line in lines if line.strip())
        else:
            from lengthmax.corpus.formats.columnar import read_parquet_fields

            yield from read_parquet_fields(path, ["add.path", "add.deletionVector", "sidecar.path"])

    def _read_saved_files(self, folder: Path) -> set[str]:
        state = self._json(folder / "state.json")
        if state.get("_indices_data_files"):
            raise CorpusError(
                f"{folder}: this dataset is a selection of the rows in its files; save it again "
                "after flatten_indices(), or name its files outright to read every row in them"
            )
        try:
            return {Path(entry["filename"]).name for entry in state["_data_files"]}
        except _UNREADABLE:
            return set()

    def _read_overwritten(self, folder: Path) -> set[str]:
        names = [name for name in self._finder.children(folder) if name.match("_committed_*")]
        removed = (self._json(name).get("removed") for name in names)
        return {str(part) for parts in removed if isinstance(parts, list) for part in parts}

    def _json(self, name: Path) -> dict[str, Any]:
        """Empty if the file is missing, or is something else of the same name."""
        self._finder.locate(name)
        try:
            return dict(json.loads(self._regular(name).read_bytes()))
        except _UNREADABLE:
            return {}

    def _regular(self, name: Path) -> Path:
        if not (path := self._finder.locate(name)).is_file():
            raise Fault(f"{name.name} is missing")
        return path


def _replay_order(log: Path, names: list[str]) -> list[str]:
    """Every commit, or the last whole checkpoint and the commits since if the first are gone."""
    commits = {int(match[1]): match[0] for match in map(_COMMIT.fullmatch, names) if match}
    checkpoints: dict[tuple[int, int], list[str]] = defaultdict(list)
    for match in filter(None, map(_CHECKPOINT.fullmatch, sorted(names))):
        checkpoints[int(match[1]), int(match[2] or 1)].append(match[0])
    whole = {at: parts[:count] for (at, count), parts in checkpoints.items() if len(parts) >= count}
    latest = max([*commits, *whole], default=-1)
    start = -1 if len(commits) == latest + 1 else max(whole, default=-1)
    since = sorted(version for version in commits if version > start)
    if len(since) != latest - start:
        raise CorpusError(f"{log}: commits are missing from this Delta log; {_REMEDY}")
    return whole.get(start, []) + [commits[version] for version in since]


def _path(action: dict[str, Any]) -> str:
    return unquote(action["path"])
