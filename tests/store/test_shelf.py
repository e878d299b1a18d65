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


def test_a_restart_undoes_no_swap_but_a_new_vocab_flag_takes_effect(open_shelf):
    open_shelf(vocab=0).upload(tiny(1), "default")
    assert open_shelf(vocab=0).catalog().id_of("") == tiny(1).id
    assert open_shelf(vocab=None).catalog().id_of("") == tiny(1).id

    shelf = open_shelf(vocab=2)
    assert shelf.catalog().id_of("") == tiny(2).id
    assert [shelf.load(tiny(n).id).id for n in range(3)] == [tiny(n).id for n in range(3)]


def test_an_upgrade_that_bundles_another_vocabulary_changes_nothing(open_shelf, monkeypatch):
    monkeypatch.setattr(Tokenizer, "default", lambda: tiny(1))
    open_shelf(vocab=None)
    monkeypatch.setattr(Tokenizer, "default", lambda: tiny(2))
    shelf = open_shelf(vocab=None)
    assert shelf.load(shelf.catalog().id_of("default")).id == tiny(1).id


@pytest.mark.parametrize("vocab", [1, None])
def test_a_restart_repairs_the_vocabulary_that_it_brings(open_shelf, monkeypatch, vocab):
    monkeypatch.setattr(Tokenizer, "default", lambda: tiny(1))
    cut_short(open_shelf(vocab).folder.path, tiny(1).id)
    assert open_shelf(vocab).load(tiny(1).id).id == tiny(1).id


@pytest.mark.parametrize(
    "name",
    [
        *(".", "..", ".x", "-x", "a b", "a\n", "a\0", "é", "x" * 201, "ab" * 16),
        *("../x", "/x", "x/", "a//b", "a/./b", "a/../b", "a/..", "a\\b"),
    ],
)
def test_a_bad_name_is_refused_and_nothing_is_stored(open_shelf, name):
    shelf = open_shelf()
    with pytest.raises(InputError, match="name"):
        shelf.upload(tiny(1), name)
    with pytest.raises(InputError, match="name"):
        shelf.activate(tiny(0).id, name)
    assert [path.stem for path in shelf.folder.vocabularies.iterdir()] == [tiny(0).id]
    assert list(shelf.catalog().names) == ["default"]


def test_a_rollback_skips_the_snapshots_of_a_job(open_shelf):
    shelf = open_shelf()
    for number in (1, 2, 3):
        shelf.publish(tiny(number), "snapshot", "default", "job-a")
    assert shelf.catalog().previous_id("default") == tiny(0).id
    shelf.publish(tiny(4), "job", "default", "job-b")
    assert shelf.catalog().previous_id("default") == tiny(3).id
    assert shelf.catalog().swaps == 4
    shelf.delete(tiny(3).id)
    assert shelf.catalog().previous_id("default") == ""


def test_what_is_served_under_a_name_cannot_be_deleted(open_shelf):
    shelf = open_shelf()
    id = tiny(1).id
    shelf.upload(tiny(1), "legal")
    with pytest.raises(StateError, match="'legal'"):
        shelf.delete(id)
    with pytest.raises(StateError, match="not deleted"):
        shelf.delete("default")
    with pytest.raises(InputError):
        shelf.delete("")

    shelf.delete("legal")
    assert shelf.load(id).id == id
    shelf.delete(id)
    with pytest.raises(NotStoredError):
        shelf.load(id)
    assert id not in open_shelf().catalog().vocabularies


def test_limits_refuse_what_is_new_and_remove_nothing(open_shelf):
    shelf = open_shelf(max_vocabularies=2, max_names=2)
    shelf.upload(tiny(1), "second")
    with pytest.raises(LimitError, match="--max-vocabularies"):
        shelf.upload(tiny(2))
    with pytest.raises(LimitError, match="--max-names"):
        shelf.activate(tiny(1).id, "third")
    shelf.upload(tiny(0), "second")
    assert list(shelf.catalog().vocabularies) == [tiny(0).id, tiny(1).id]


@pytest.mark.parametrize("content", [b"", b"[]", b'{"version": 1}', b'{"version": "x"}', b"\xff"])
def test_a_damaged_catalog_stops_a_start_and_can_be_rebuilt(open_shelf, content):
    shelf = open_shelf()
    id = tiny(1).id
    shelf.upload(tiny(1))
    shelf.folder.catalog.write_bytes(content)
    with pytest.raises(DamagedError, match=r"catalog\.json"):
        open_shelf()
    shelf.folder.catalog.unlink()
    assert open_shelf(recover_default=tiny(0).id).catalog().vocabularies[id].origin == "recovered"


@pytest.mark.parametrize("vocab", [None, 0])
def test_a_lost_catalog_stops_a_start_until_default_is_named(open_shelf, vocab):
    shelf = open_shelf(vocab)
    shelf.upload(tiny(1), "default")
    shelf.folder.catalog.unlink()
    with pytest.raises(DamagedError, match=f"--recover-default ID.*{tiny(1).id}"):
        open_shelf(vocab)
    with pytest.raises(DamagedError, match="no stored vocabulary has the id"):
        open_shelf(vocab, recover_default=tiny(2).id)
    assert not shelf.folder.catalog.exists()

    assert open_shelf(vocab, recover_default=tiny(1).id).catalog().id_of("") == tiny(1).id
    assert open_shelf(vocab).catalog().id_of("") == tiny(1).id
    assert len(shelf.catalog().vocabularies) == 2


def test_recovering_moves_nothing_in_a_catalog_that_is_in_place(open_shelf):
    open_shelf().upload(tiny(1))
    assert open_shelf(recover_default=tiny(1).id).catalog().id_of("") == tiny(0).id


def test_a_vocabulary_can_be_deleted_from_a_disk_with_no_room_left(open_shelf, monkeypatch):
    shelf = open_shelf()
    shelf.upload(tiny(1))

    def fsync_on_a_full_disk(_):
        if (shelf.folder.vocabularies / f"{tiny(1).id}.json").exists():
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync_on_a_full_disk)
    with pytest.raises(LimitError, match="disk is full"):
        shelf.activate(tiny(1).id, "default")
    shelf.delete(tiny(1).id)
    assert list(shelf.catalog().vocabularies) == [tiny(0).id]


def test_a_newer_state_folder_is_refused(open_shelf):
    catalog = open_shelf().folder.catalog
    catalog.write_text(json.dumps({"version": 2}))
    with pytest.raises(NewerFormatError, match=r"version 2.*upgrade"):
        open_shelf()


def test_concurrent_writers_lose_no_change(open_shelf):
    shelves = [open_shelf() for _ in range(4)]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda n: shelves[n % 4].upload(tiny(n), f"v{n}"), range(24)))
    catalog = shelves[0].catalog()
    assert [catalog.id_of(f"v{n}") for n in range(24)] == [tiny(n).id for n in range(24)]


PUBLISH = """
import sys
from lengthmax import Tokenizer
from lengthmax.server.store import Shelf, StateFolder
Shelf(StateFolder(sys.argv[1])).upload(Tokenizer.load(sys.argv[2]), "default")
"""


@pytest.mark.parametrize("step", ["*/vocabularies/*", "*/catalog.json"])
def test_a_writer_killed_at_either_step_leaves_the_old_state(open_shelf, tmp_path, step):
    folder = open_shelf().folder.path
    tripwire = Tripwire(tmp_path)
    tripwire.set("os.rename", step, "kill")
    command = [sys.executable, "-c", PUBLISH, folder, saved(tiny(1), tmp_path)]
    assert subprocess.run(command, env=os.environ | tripwire.env).returncode == -signal.SIGKILL
    assert list(folder.rglob("*.partial"))

    shelf = open_shelf()
    assert shelf.catalog().id_of("default") == tiny(0).id
    assert all(shelf.load(id) for id in shelf.catalog().vocabularies)
    assert not list(folder.rglob("*.partial"))
