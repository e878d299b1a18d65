"""State folders of version 1, which become version 2 in place.

Every start of a server goes through this, under the folder's lock. Each step is atomic, does
nothing if it has been done, and deletes a file only once its facts are stored elsewhere. So the
next start finishes whatever a killed one began. A damaged record is left as it is.
"""

import json
import shutil
import time
from collections.abc import Iterator
from contextlib import suppress
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

from lengthmax._common.files import is_locked, sync_directory, write_atomically
from lengthmax._migration.checkpoint import adopt
from lengthmax.errors import LengthmaxError

Json = dict[str, Any]

# A running replica rewrites its report at least every six seconds.
REPORT_SECONDS = 8

_ID = "[0-9a-f]" * 16  # Of a job or an upload, as a glob.
_QUEUES = ("queue", "queue-v2", "failed")
# 0302ff6 did not have these, and b72b77b left them out at their defaults.
_SETTINGS: Json = {"preset": None, "split_joins": None, "joins": [], "split_endings": None}
_READ_OPTIONS: Json = {"exclude": [], "quoting": "auto"}


def require_old_replicas_stopped(folder: Path) -> None:
    """One that went on running would delete the uploads of the jobs that it cannot read."""
    reporting = any(_is_kept_fresh(path) for path, _ in _old_records(folder, "replicas/*.json"))
    old_work = (work for work in _work_folders(folder) if (work / "order.json").exists())
    if reporting or any(is_locked(work / "lock") for work in old_work):
        raise LengthmaxError(
            f"lengthmax 0.1.0 is still running on the state folder {folder}, which this release "
            "must migrate: stop every replica and trainer, then start the new ones"
        )


def migrate(folder: Path) -> None:
    """The catalog must be sound. It goes first, since old replicas refuse a folder by it."""
    for path, catalog in _old_records(folder, "catalog.json"):
        for id, entry in catalog["vocabularies"].items():
            entry["kind"] = "huggingface" if entry["rule"] == "huggingface" else "lengthmax"
            entry["has_chat_template"] = _has_chat_template(folder / "vocabularies" / f"{id}.json")
        _write(path, catalog)
    for path, job in _old_records(folder, "jobs/*.json"):
        back_offs = (_read(folder / queue / path.stem / "back-off.json") for queue in _QUEUES)
        back_off = next(filter(None, back_offs), {})
        job["transient_errors"] = back_off.get("faults", 0)
        job["not_before"] = back_off.get("not_before", 0)
        _write(path, job)
    for work in _work_folders(folder):
        _migrate_work_folder(folder, work)
    # Rewriting an upload also ends its hold, which was a date in the future.
    for path, upload in _old_records(folder, "uploads/*/upload.json"):
        _write(path, upload)
    for path, _ in _old_records(folder, "replicas/*.json"):
        path.unlink()
    for marker in sorted(folder.glob("vocabularies/*.chat")):
        marker.unlink()
    with suppress(OSError):
        (folder / "queue-v2").rmdir()


def _migrate_work_folder(folder: Path, work: Path) -> None:
    order, record = work / "order.json", folder / "jobs" / f"{work.name}.json"
    if order.exists():
        if fnmatch(upload_id := str(_read(record).get("upload_id")), _ID):
            _restore_upload(work / "upload", folder / "uploads" / upload_id)
        shutil.rmtree(work / "upload", ignore_errors=True)
        (work / "back-off.json").unlink(missing_ok=True)
        adopt(work / "checkpoint" / "checkpoint.json")
        for _, spec in _old_records(work, order.name):
            with suppress(LookupError, TypeError):
                spec["settings"] = _SETTINGS | spec["settings"]
                spec["read_options"] = _READ_OPTIONS | spec["read_options"]
                _write(order, spec)
        _move(order, work / "spec.json")
    # 0302ff6 could forget a failed job. The server clears the queue of folders with no record.
    if work.parent.name == "queue-v2" or (work.parent.name == "failed" and not record.exists()):
        _move(work, folder / "queue" / work.name)


def _restore_upload(links: Path, upload: Path) -> None:
    """0302ff6 could delete an upload that a job of b72b77b needed, so each job had links to it."""
    if _is_whole_upload(links) and not _is_whole_upload(upload):
        shutil.rmtree(upload, ignore_errors=True)
        _move(links, upload)


def _is_whole_upload(upload: Path) -> bool:
    names = _read(upload / "upload.json").get("files")
    return isinstance(names, list) and all((upload / "files" / str(n)).exists() for n in names)


def _has_chat_template(vocabulary: Path) -> bool:
    """Not by its `.chat` marker, which is gone when a catalog comes back from a backup."""
    with suppress(LookupError, TypeError):
        return "default" in _read(vocabulary)["config"]["chat_templates"]
    return False


def _is_kept_fresh(report: Path) -> bool:
    """A recent report may be that of a replica that was just killed, so wait for the next."""
    with suppress(FileNotFoundError):
        written = report.stat().st_mtime
        deadline = min(written, time.time()) + REPORT_SECONDS
        while time.time() < deadline:
            time.sleep(0.1)
            if report.stat().st_mtime != written:
                return True
    return False


def _work_folders(folder: Path) -> list[Path]:
    return [path for queue in _QUEUES for path in sorted(folder.glob(f"{queue}/{_ID}"))]


def _old_records(folder: Path, pattern: str) -> Iterator[tuple[Path, Json]]:
    for path in sorted(folder.glob(pattern)):
        if (record := _read(path)).get("version") == 1:
            yield path, record


def _read(path: Path) -> Json:
    """Empty if the file is missing or damaged."""
    try:
        record = json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return {}
    return record if isinstance(record, dict) else {}


def _write(path: Path, record: Json) -> None:
    write_atomically(path, json.dumps(record | {"version": 2}).encode() + b"\n")


def _move(source: Path, target: Path) -> None:
    source.rename(target)
    sync_directory(target.parent)
