"""State folders that lengthmax 0.1.0 wrote. Never regenerate the fixtures.

0302ff6 wrote `state-v1` and `half-done-v1`, and b72b77b wrote `state-v1-side-files`.
"""

import errno
import itertools
import json
import os
import shutil
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from unittest import mock

import pytest

from lengthmax import Tokenizer
from lengthmax._common.files import try_lock
from lengthmax._migration import state as migration
from lengthmax.client import AdminClient
from lengthmax.errors import LengthmaxError
from lengthmax.server.jobs import JobQueue, JobState
from lengthmax.server.settings import StateSettings
from lengthmax.server.store import Registry, StateFolder
from lengthmax.server.store.errors import DamagedError, LimitError
from support import killed_start
from support.jobs import run_all, succeeded
from support.server import Server
from support.tiny_tokenizers import tiny_model_folder
from support.vocabularies import tiny

FIXTURES = Path(__file__).parents[1] / "fixtures"
SIDE_FILES = FIXTURES / "state-v1-side-files"
CHAT_ID = "9a1de698f4140c182e9cae74b146dc31"
RUNNING, BACKING_OFF, LINKED = "470a3ae2da954a58", "1bb2caba10df13c2", "e23945d20de22d3b"
FAILED = "abcab445e9c5752c"
# What b72b77b itself made of each job, by the job's name.
RESULTS = {
    "finished": "1ff999e3dfd66b10827c68726348c66f",
    "running": "be6837354337ea92ac626377dadd3194",
    "backing-off": "7f167c5828d2d339ceaf0b8495c67e41",
    "linked": "c4cb118a6ca27253cf5893623d61e143",
    "extending": "f6ff27f4d5e7adfc061c00ca08106486",
    "failed": "c4cb118a6ca27253cf5893623d61e143",
}


@pytest.fixture
def state(tmp_path):
    return shutil.copytree(SIDE_FILES, tmp_path / "state")


def start(state, recover_default=None, **settings):
    registry = Registry(StateFolder(state), StateSettings(**settings))
    registry.seed(recover_default=recover_default)
    return JobQueue(registry)


def contents(folder):
    return {
        str(path.relative_to(folder)): path.read_bytes()
        for path in folder.rglob("*")
        if path.is_file() and path.name != "lock" and path.suffix != ".partial"
    }


def with_templates(queue):
    entries = queue.registry.catalog().vocabularies
    return [id for id, entry in entries.items() if entry.has_chat_template]


def test_0302ff6s_vocabularies_are_served_and_its_queued_jobs_run(tmp_path):
    queue = start(shutil.copytree(FIXTURES / "state-v1", tmp_path / "state"))
    catalog = queue.registry.catalog()
    assert queue.registry.load(catalog.id_of("default")).id == tiny(1).id
    assert queue.registry.load(catalog.previous_id("default")).id == tiny(0).id

    (finished,) = (job for job in queue.all() if job.finished)
    assert (finished.vocabulary_id, finished.progress["stage"]) == (tiny(1).id, "done")
    assert [job.state for job in run_all(queue)] == [JobState.SUCCEEDED] * 2
    assert set(queue.registry.catalog().names) == {"default", "uploaded", "inline"}


def test_0302ff6s_half_done_jobs_resume_though_it_chose_other_files(tmp_path):
    half_done = FIXTURES / "half-done-v1"
    state = shutil.copytree(half_done / "state", tmp_path / "state")
    queue = start(state, corpus_dir=half_done / "corpus")
    jobs = run_all(queue)
    assert [(job.state, job.warnings) for job in jobs] == [(JobState.SUCCEEDED, [])] * 2
    for job in jobs:
        assert job.notices[-1] == "Resuming from the checkpoint after step 9 of 25."
        assert queue.registry.catalog().id_of(job.name) == job.vocabulary_id


def test_replicas_that_start_together_finish_b72b77bs_jobs_with_its_ids(state):
    with closing(Server("--state-dir", state)) as one, closing(Server("--state-dir", state)) as two:
        for server in (one, two):
            server.wait_until_ready()
        with AdminClient(one.address) as admin:
            assert CHAT_ID in [v.id for v in admin.vocabularies() if v.has_chat_template]
            assert admin.names()["default"].previous_vocabulary_id == tiny(0).id
            retried = admin.retry(FAILED)
            for id in (RUNNING, BACKING_OFF, retried):
                assert "after step 1 of 6" in succeeded(admin, id).notices[-1]
            for job in admin.jobs():
                admin.wait(job.id)
            served = {name: entry.vocabulary_id for name, entry in admin.names().items()}
    assert served == {"default": tiny(1).id, "org/chat": CHAT_ID, **RESULTS}


def test_side_files_become_fields_and_every_setting_is_spelled_out(state):
    back_off = json.loads((state / "queue" / BACKING_OFF / "back-off.json").read_text())
    uploads = {job.upload_id for job in start(state).all()} - {""}
    queue = start(state)
    job = queue.get(BACKING_OFF)
    assert (job.transient_errors, job.not_before) == (1, back_off["not_before"])
    assert with_templates(queue) == [CHAT_ID]
    assert uploads < {path.name for path in queue.folder.uploads.iterdir()}
    for pattern in ("queue-v2", "*.chat", "back-off.json", "order.json", "upload"):
        assert not list(state.rglob(pattern))

    specs = [json.loads(path.read_text()) for path in state.rglob("spec.json")]
    assert len(specs) == 5
    for spec in specs:
        assert spec["settings"].keys() > {"preset", "split_joins", "joins", "split_endings"}
        assert spec["read_options"].keys() > {"exclude", "quoting"}


def test_an_upload_that_was_held_expires_like_any_other(state):
    next_year = time.time() + 365 * 86400
    for record in state.glob("uploads/*/upload.json"):
        os.utime(record, (next_year, next_year))
    start(state)
    assert max(path.stat().st_mtime for path in state.glob("uploads/*/*")) < time.time() + 60


def test_a_kill_at_any_step_shuts_old_replicas_out_and_loses_nothing(state, tmp_path):
    subprocess.run([sys.executable, killed_start.__file__, state, tmp_path / "copies"], check=True)
    old = contents(state)
    start(state)
    new, copies = contents(state), list((tmp_path / "copies").iterdir())
    assert len(copies) > 50
    for copy in copies:
        killed = contents(copy)
        assert killed == old or json.loads(killed["catalog.json"])["version"] == 2
        start(copy)
        assert contents(copy) == new


def test_a_disk_that_fills_at_any_step_loses_nothing(state, tmp_path):
    old = contents(state)
    start(state)
    full = OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    for writes in itertools.count():
        copy = shutil.copytree(SIDE_FILES, tmp_path / str(writes))
        with mock.patch("os.fsync", side_effect=[None] * writes + [full] * 100):
            try:
                start(copy)
                break
            except LimitError:
                stopped = contents(copy)
        assert stopped == old or json.loads(stopped["catalog.json"])["version"] == 2
        with mock.patch("os.fsync"):
            start(copy)
        assert contents(copy) == contents(state)
    assert writes > 30


def test_a_models_tokenizer_gets_its_kind_and_keeps_its_template(state, tmp_path):
    model = Tokenizer.load(tiny_model_folder(tmp_path / "model"))
    model.save(state / "vocabularies" / f"{model.id}.json")
    catalog = json.loads((state / "catalog.json").read_text())
    catalog["vocabularies"][model.id] = catalog["vocabularies"][CHAT_ID] | {"rule": "huggingface"}
    (state / "catalog.json").write_text(json.dumps(catalog))
    queue = start(state)
    kinds = {id: entry.kind for id, entry in queue.registry.catalog().vocabularies.items()}
    assert (kinds.pop(model.id), set(kinds.values())) == ("huggingface", {"lengthmax"})
    assert with_templates(queue) == [CHAT_ID, model.id]


def test_many_starts_at_once_migrate_it_as_one_does(state, tmp_path):
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(start, [state] * 8))
    alone = start(shutil.copytree(SIDE_FILES, tmp_path / "alone"))
    assert contents(state) == contents(alone.folder.path)


@pytest.mark.parametrize("content", ["{", "[]", '{"version": 1}'])
@pytest.mark.parametrize(
    "record",
    [f"jobs/{LINKED}.json", f"queue/{LINKED}/order.json", f"queue/{LINKED}/upload/upload.json"],
)
def test_a_damaged_record_costs_only_its_own_job(state, record, content):
    (state / record).write_text(content)
    results = {job.name: job.vocabulary_id for job in run_all(start(state, job_retries=0))}
    assert not results.pop("linked", "")
    assert results == {name: RESULTS[name] for name in ("running", "backing-off", "extending")}


def test_without_a_sound_catalog_nothing_changes_until_default_is_named(state):
    (state / "catalog.json").write_text('{"version": 1, "vocabularies": {"a": 1}, "names": {}}')
    for cause in ("is damaged", "--recover-default"):
        before = contents(state)
        with pytest.raises(DamagedError, match=cause):
            start(state)
        assert contents(state) == before
        (state / "catalog.json").unlink(missing_ok=True)

    queue = start(state, recover_default=tiny(1).id)
    assert with_templates(queue) == [CHAT_ID]
    assert [job.vocabulary_id == RESULTS[job.name] for job in run_all(queue)] == [True] * 4


def test_a_catalog_from_an_old_backup_is_migrated_too(state):
    start(state)
    shutil.copyfile(SIDE_FILES / "catalog.json", state / "catalog.json")
    assert with_templates(start(state)) == [CHAT_ID]


def test_the_folder_of_a_forgotten_job_is_removed(state):
    (state / "jobs" / f"{FAILED}.json").unlink()
    start(state).clean_up()
    assert not list(state.glob(f"*/{FAILED}"))


def test_it_is_not_migrated_under_an_old_trainer(state):
    lock = try_lock(state / "queue-v2" / RUNNING / "lock")
    with lock, pytest.raises(LengthmaxError, match="stop every replica"):
        start(state)
    assert contents(state) == contents(SIDE_FILES)


def test_it_is_not_migrated_under_an_old_replica_but_is_after_its_death(state, monkeypatch):
    (state / "replicas").mkdir()
    report = shutil.copyfile(FIXTURES / "replica-v1.json", state / "replicas" / "old.json")
    before, dead = contents(state), threading.Event()

    def keep_reporting():
        while not dead.wait(0.05):
            report.touch()

    with ThreadPoolExecutor(1) as pool:
        pool.submit(keep_reporting)
        try:
            with pytest.raises(LengthmaxError, match="stop every replica"):
                start(state)
        finally:
            dead.set()
    assert contents(state) == before

    monkeypatch.setattr(migration, "REPORT_SECONDS", 0.3)
    assert with_templates(start(state)) == [CHAT_ID]
    assert not report.exists()
