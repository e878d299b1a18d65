"""The state folder as it is written, and releases with more or fewer fields on one folder."""

import json
import shutil
from dataclasses import fields
from pathlib import Path

import pytest

from lengthmax.corpus import ReadOptions
from lengthmax.server.control.training import job_messages
from lengthmax.server.jobs import JobQueue, JobState
from lengthmax.server.store import Registry, StateFolder
from lengthmax.training import TrainSettings
from support.jobs import attempt, request, run_all, spec, submit, upload
from support.vocabularies import tiny

FIXTURE = Path(__file__).parents[1] / "fixtures" / "state-v2"  # Never regenerate it.
LATER = {"later": {"field": [1]}}


def read(path):
    return json.loads(path.read_text())


def edit(path, change):
    record = read(path)
    change(record)
    path.write_text(json.dumps(record))


def test_version_2_serves_its_vocabularies_and_finishes_its_jobs(tmp_path):
    registry = Registry(StateFolder(shutil.copytree(FIXTURE, tmp_path / "state")))
    registry.seed()
    catalog, queue = registry.catalog(), JobQueue(registry)
    assert catalog.vocabularies[catalog.id_of("org/chat")].has_chat_template
    (failed,) = filter(queue.is_retryable, queue.all())
    queue.retry(failed.id)
    jobs = run_all(queue)
    assert all("Resuming" in job.notices[-1] for job in jobs)
    assert [job.vocabulary_id for job in jobs] == [
        "7f167c5828d2d339ceaf0b8495c67e41",
        "c4cb118a6ca27253cf5893623d61e143",
    ]


def test_a_spec_holds_every_setting(server):
    site = server.site
    site.tripwire.hold_trainers()
    id = server.admin.train(request())
    stored = read(site.state / "queue" / id / "spec.json")
    assert stored["settings"].keys() == {field.name for field in fields(TrainSettings)}
    assert stored["read_options"].keys() == {field.name for field in fields(ReadOptions)}


def test_unknown_fields_of_the_catalog_outlive_its_changes(queue):
    def parts(catalog):
        return [catalog, catalog["vocabularies"][tiny(0).id], catalog["names"]["default"]]

    edit(queue.folder.catalog, lambda catalog: [part.update(LATER) for part in parts(catalog)])
    queue.registry.upload(tiny(0), "other")
    queue.registry.upload(tiny(1), "default")
    assert queue.registry.catalog().id_of("default") == tiny(1).id
    assert [part["later"] for part in parts(read(queue.folder.catalog))] == [LATER["later"]] * 3


def test_a_job_runs_with_unknown_fields_and_keeps_them(queue):
    upload_id = upload(queue, b"one of the few, one of the many")
    id = queue.submit(spec(upload_id=upload_id)).id
    record, upload_record = queue.record(id), queue.folder.uploads / upload_id / "upload.json"
    for path in (record, upload_record, queue.work_folder(id).spec):
        edit(path, lambda fields: fields.update(LATER))
    edit(record, lambda job: job.update(progress={"stage": "read", **LATER}))
    assert job_messages(queue, for_admin=True)[0].progress.stage == "read"
    assert [job.state for job in run_all(queue)] == [JobState.SUCCEEDED]
    assert read(record)["later"] == LATER["later"]


def test_a_missing_field_takes_its_default(queue):
    id = submit(queue)
    edit(queue.record(id), lambda job: [job.pop(name) for name in ("not_before", "progress")])
    edit(queue.work_folder(id).spec, lambda spec: spec["settings"].pop("split_digits"))
    edit(queue.folder.catalog, lambda catalog: catalog.pop("swaps"))
    assert queue.registry.catalog().swaps == 0
    assert [job.state for job in run_all(queue)] == [JobState.SUCCEEDED]


def test_a_job_with_an_unknown_value_fails_and_can_be_retried(queue):
    id = submit(queue)
    edit(queue.work_folder(id).spec, lambda spec: spec["settings"].update(preset="later"))
    job = attempt(queue)
    assert queue.is_retryable(job)
    assert "not 'later'" in job.error


@pytest.mark.parametrize("group", ["settings", "read_options"])
def test_a_job_with_an_unknown_setting_is_left_for_a_newer_replica(queue, group):
    id = submit(queue)
    edit(queue.work_folder(id).spec, lambda spec: spec[group].update(LATER))
    job = attempt(queue)
    assert job.state is JobState.QUEUED
    assert "'later', which only a newer release" in job.warnings[0]
    assert "later" in read(queue.work_folder(id).spec)[group]
    assert list(queue.registry.catalog().vocabularies) == [tiny(0).id]
