import asyncio
import functools
import shutil
import threading

import pytest

from lengthmax.errors import InputError, VocabularyError
from lengthmax.server.store import Store
from lengthmax.server.store.errors import DamagedError, NotStoredError
from support.server import wait_until
from support.vocabularies import cut_short, tiny


def on_a_loop(test):
    @functools.wraps(test)
    def run(**fixtures):
        asyncio.run(test(**fixtures))

    return run


class Loads:
    """Counts a registry's loads, and holds them back while `gate` is clear."""

    def __init__(self, registry):
        self.ids = []
        self.gate = threading.Event()
        self.gate.set()
        self._load, registry.load = registry.load, self

    def __call__(self, id):
        assert threading.current_thread() is not threading.main_thread()
        self.ids.append(id)
        assert self.gate.wait(120)
        return self._load(id)

    async def begun(self):
        await asyncio.to_thread(wait_until, lambda: self.ids)


@on_a_loop
async def test_what_is_loaded_resolves_without_the_disk(open_registry):
    async with Store(open_registry()) as store:
        shutil.rmtree(store.registry.folder.path)
        with pytest.raises(DamagedError, match="missing"):
            await store.refresh()
        for reference in ("", "default", tiny(0).id):
            assert store.cached(reference).id == tiny(0).id


@on_a_loop
async def test_another_process_s_id_resolves_at_once_and_nothing_falls_back(open_registry):
    async with Store(open_registry()) as store:
        open_registry().upload(tiny(1), "legal")
        assert (await store.resolve(tiny(1).id)).id == tiny(1).id
        assert store.cached("legal").id == tiny(1).id
        for unknown in (tiny(2).id, "Legal"):
            with pytest.raises(NotStoredError, match=unknown):
                await store.resolve(unknown)
        with pytest.raises(InputError) as refusal:
            await store.resolve("../x" * 100_000)
        assert len(str(refusal.value)) < 300


@on_a_loop
async def test_the_old_vocabulary_serves_while_the_new_one_compiles(open_registry):
    async with Store(open_registry()) as store:
        loads = Loads(store.registry)
        loads.gate.clear()
        open_registry().upload(tiny(1), "default")
        await loads.begun()
        assert store.cached("").id == tiny(0).id
        loads.gate.set()
        await store.refresh()
        assert store.cached("").id == tiny(1).id
        assert store.cached(tiny(0).id).id == tiny(0).id


@on_a_loop
async def test_many_requests_share_one_load_even_if_the_first_gives_up(open_registry):
    id = tiny(1).id
    open_registry().upload(tiny(1))
    async with Store(open_registry()) as store:
        loads = Loads(store.registry)
        loads.gate.clear()
        first, *others = (asyncio.create_task(store.resolve(id)) for _ in range(20))
        await loads.begun()
        first.cancel()
        loads.gate.set()
        assert {tokenizer.id for tokenizer in await asyncio.gather(*others)} == {id}
        assert loads.ids == [id]


@on_a_loop
async def test_the_cache_drops_the_least_recently_used_but_never_default(open_registry):
    registry = open_registry(max_loaded=3)
    a, b, c = (tiny(number).id for number in (1, 2, 3))
    for number in (1, 2, 3):
        registry.upload(tiny(number))
    async with Store(registry) as store:
        for id in (a, b, a, c):
            await store.resolve(id)
        assert store.loaded_ids == [tiny(0).id, a, c]
        assert (await store.resolve(b)).id == b


@on_a_loop
async def test_a_cache_of_one_still_swaps_and_serves_every_id(open_registry):
    async with Store(open_registry(max_loaded=1)) as store:
        store.registry.upload(tiny(1), "default")
        await store.refresh()
        assert (await store.resolve(tiny(0).id)).id == tiny(0).id
        assert store.loaded_ids == [tiny(1).id]


@on_a_loop
async def test_a_cached_new_default_outlasts_the_evictions_during_its_swap(open_registry):
    registry = open_registry(max_loaded=3)
    registry.upload(tiny(1))
    registry.upload(tiny(2), "legal")
    registry.upload(tiny(3))
    async with Store(registry) as store:
        for reference in (tiny(1).id, "legal"):  # The first is now the next to be evicted.
            await store.resolve(reference)
        registry.activate(tiny(1).id, "default")
        registry.activate(tiny(3).id, "legal")
        await store.refresh()
        assert store.cached("").id == tiny(1).id


@on_a_loop
async def test_a_deletion_elsewhere_empties_the_cache(open_registry):
    async with Store(open_registry()) as store:
        id = tiny(1).id
        open_registry().upload(tiny(1), "legal")
        await store.resolve("legal")
        for reference in ("legal", id):
            open_registry().delete(reference)
            await store.refresh()
            with pytest.raises(NotStoredError):
                await store.resolve(reference)


@on_a_loop
async def test_a_swap_to_a_damaged_file_waits_for_its_repair(open_registry, caplog):
    async with Store(open_registry()) as store:
        elsewhere = open_registry()
        id = tiny(1).id
        elsewhere.upload(tiny(1), "default")
        cut_short(elsewhere.folder.path, id)
        await store.refresh()
        assert store.cached("").id == tiny(0).id
        with pytest.raises(DamagedError, match="upload it again"):
            await store.resolve(id)
        assert [id in record.error for record in caplog.records] == [True]

        elsewhere.upload(tiny(1))
        await asyncio.to_thread(wait_until, lambda: id in store.loaded_ids)
        await store.refresh()
        assert store.cached("").id == id


@on_a_loop
async def test_a_damaged_file_is_never_activated_and_an_upload_repairs_it(open_registry):
    async with Store(open_registry()) as store:
        with pytest.raises(VocabularyError):
            await store.upload(tiny(1).to_bytes()[:-20], "default")
        id, _ = await store.upload(tiny(1).to_bytes())
        cut_short(store.registry.folder.path, id)
        with pytest.raises(DamagedError, match=id):
            await store.activate(id, "default")
        tiny(2).save(store.registry.folder.vocabularies / f"{id}.json")
        with pytest.raises(DamagedError, match=f"holds vocabulary {tiny(2).id}"):
            await store.activate(id, "default")
        assert store.cached("").id == tiny(0).id

        await store.upload(tiny(1).to_bytes())
        await store.activate(id, "default")
        assert store.cached("").id == id


@on_a_loop
async def test_a_swap_made_here_compiles_once(open_registry):
    async with Store(open_registry(max_loaded=1)) as store:
        loads = Loads(store.registry)
        await store.upload(tiny(1).to_bytes(), "default")
        assert (store.cached("").id, loads.ids) == (tiny(1).id, [])
        await store.activate(tiny(0).id, "default")
        assert (store.cached("").id, loads.ids) == (tiny(0).id, [tiny(0).id])
