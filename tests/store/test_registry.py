import errno
import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from lengthmax import Tokenizer
from lengthmax.errors import InputError
from lengthmax.server.store.errors import (
    DamagedError,
    LimitError,
    NewerFormatError,
    NotStoredError,
    StateError,
)
from support.tripwire import Tripwire
from support.vocabularies import cut_short, saved, tiny


def test_a_restart_undoes_no_swap_but_a_new_vocab_flag_takes_effect(open_registry):
    open_registry(vocab=0).upload(tiny(1), "default")
    assert open_registry(vocab=0).catalog().id_of("") == tiny(1).id
    assert open_registry(vocab=None).catalog().id_of("") == tiny(1).id

    registry = open_registry(vocab=2)
    assert registry.catalog().id_of("") == tiny(2).id
    assert [registry.load(tiny(n).id).id for n in range(3)] == [tiny(n).id for n in range(3)]


def test_an_upgrade_that_bundles_another_vocabulary_changes_nothing(open_registry, monkeypatch):
    monkeypatch.setattr(Tokenizer, "default", lambda: tiny(1))
    open_registry(vocab=None)
    monkeypatch.setattr(Tokenizer, "default", lambda: tiny(2))
    registry = open_registry(vocab=None)
    assert registry.load(registry.catalog().id_of("default")).id == tiny(1).id


@pytest.mark.parametrize("vocab", [1, None])
def test_a_restart_repairs_the_vocabulary_that_it_brings(open_registry, monkeypatch, vocab):
    monkeypatch.setattr(Tokenizer, "default", lambda: tiny(1))
    cut_short(open_registry(vocab).folder.path, tiny(1).id)
    assert open_registry(vocab).load(tiny(1).id).id == tiny(1).id


@pytest.mark.parametrize(
    "name",
    [
        *(".", "..", ".x", "-x", "a b", "a\n", "a\0", "é", "x" * 201, "ab" * 16),
        *("../x", "/x", "x/", "a//b", "a/./b", "a/../b", "a/..", "a\\b"),
    ],
)
def test_a_bad_name_is_refused_and_nothing_is_stored(open_registry, name):
    registry = open_registry()
    with pytest.raises(InputError, match="name"):
        registry.upload(tiny(1), name)
    with pytest.raises(InputError, match="name"):
        registry.activate(tiny(0).id, name)
    assert [path.stem for path in registry.folder.vocabularies.iterdir()] == [tiny(0).id]
    assert list(registry.catalog().names) == ["default"]


def test_a_rollback_skips_the_snapshots_of_a_job(open_registry):
    registry = open_registry()
    for number in (1, 2, 3):
        registry.publish(tiny(number), "snapshot", "default", "job-a")
    assert registry.catalog().previous_id("default") == tiny(0).id
    registry.publish(tiny(4), "job", "default", "job-b")
    assert registry.catalog().previous_id("default") == tiny(3).id
    assert registry.catalog().swaps == 4
    registry.delete(tiny(3).id)
    assert registry.catalog().previous_id("default") == ""


def test_what_is_served_under_a_name_cannot_be_deleted(open_registry):
    registry = open_registry()
    id = tiny(1).id
    registry.upload(tiny(1), "legal")
    with pytest.raises(StateError, match="'legal'"):
        registry.delete(id)
    with pytest.raises(StateError, match="not deleted"):
        registry.delete("default")
    with pytest.raises(InputError):
        registry.delete("")

    registry.delete("legal")
    assert registry.load(id).id == id
    registry.delete(id)
    with pytest.raises(NotStoredError):
        registry.load(id)
    assert id not in open_registry().catalog().vocabularies


def test_limits_refuse_what_is_new_and_remove_nothing(open_registry):
    registry = open_registry(max_vocabularies=2, max_names=2)
    registry.upload(tiny(1), "second")
    with pytest.raises(LimitError, match="--max-vocabularies"):
        registry.upload(tiny(2))
    with pytest.raises(LimitError, match="--max-names"):
        registry.activate(tiny(1).id, "third")
    registry.upload(tiny(0), "second")
    assert list(registry.catalog().vocabularies) == [tiny(0).id, tiny(1).id]


@pytest.mark.parametrize("content", [b"", b"[]", b'{"version": 1}', b'{"version": "x"}', b"\xff"])
def test_a_damaged_catalog_stops_a_start_and_can_be_rebuilt(open_registry, content):
    registry = open_registry()
    id = tiny(1).id
    registry.upload(tiny(1))
    registry.folder.catalog.write_bytes(content)
    with pytest.raises(DamagedError, match=r"catalog\.json"):
        open_registry()
    registry.folder.catalog.unlink()
    assert (
        open_registry(recover_default=tiny(0).id).catalog().vocabularies[id].origin == "recovered"
    )


@pytest.mark.parametrize("vocab", [None, 0])
def test_a_lost_catalog_stops_a_start_until_default_is_named(open_registry, vocab):
    registry = open_registry(vocab)
    registry.upload(tiny(1), "default")
    registry.folder.catalog.unlink()
    with pytest.raises(DamagedError, match=f"--recover-default ID.*{tiny(1).id}"):
        open_registry(vocab)
    with pytest.raises(DamagedError, match="no stored vocabulary has the id"):
        open_registry(vocab, recover_default=tiny(2).id)
    assert not registry.folder.catalog.exists()

    assert open_registry(vocab, recover_default=tiny(1).id).catalog().id_of("") == tiny(1).id
    assert open_registry(vocab).catalog().id_of("") == tiny(1).id
    assert len(registry.catalog().vocabularies) == 2


def test_recovering_moves_nothing_in_a_catalog_that_is_in_place(open_registry):
    open_registry().upload(tiny(1))
    assert open_registry(recover_default=tiny(1).id).catalog().id_of("") == tiny(0).id


def test_a_vocabulary_can_be_deleted_from_a_disk_with_no_room_left(open_registry, monkeypatch):
    registry = open_registry()
    registry.upload(tiny(1))

    def fsync_on_a_full_disk(_):
        if (registry.folder.vocabularies / f"{tiny(1).id}.json").exists():
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync_on_a_full_disk)
    with pytest.raises(LimitError, match="disk is full"):
        registry.activate(tiny(1).id, "default")
    registry.delete(tiny(1).id)
    assert list(registry.catalog().vocabularies) == [tiny(0).id]


def test_a_newer_state_folder_is_refused(open_registry):
    catalog = open_registry().folder.catalog
    catalog.write_text(json.dumps({"version": 3}))
    with pytest.raises(NewerFormatError, match=r"version 3.*upgrade"):
        open_registry()


def test_concurrent_writers_lose_no_change(open_registry):
    registries = [open_registry() for _ in range(4)]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda n: registries[n % 4].upload(tiny(n), f"v{n}"), range(24)))
    catalog = registries[0].catalog()
    assert [catalog.id_of(f"v{n}") for n in range(24)] == [tiny(n).id for n in range(24)]


PUBLISH = """
import sys
from lengthmax import Tokenizer
from lengthmax.server.store import Registry, StateFolder
Registry(StateFolder(sys.argv[1])).upload(Tokenizer.load(sys.argv[2]), "default")
"""


@pytest.mark.parametrize("step", ["*/vocabularies/*", "*/catalog.json"])
def test_a_writer_killed_at_either_step_leaves_the_old_state(open_registry, tmp_path, step):
    folder = open_registry().folder.path
    tripwire = Tripwire(tmp_path)
    tripwire.set("os.rename", step, "kill")
    command = [sys.executable, "-c", PUBLISH, folder, saved(tiny(1), tmp_path)]
    assert subprocess.run(command, env=os.environ | tripwire.env).returncode == -signal.SIGKILL
    assert list(folder.rglob("*.partial"))

    registry = open_registry()
    assert registry.catalog().id_of("default") == tiny(0).id
    assert all(registry.load(id) for id in registry.catalog().vocabularies)
    assert not list(folder.rglob("*.partial"))
