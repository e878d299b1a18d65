"""Swaps under traffic, on real servers."""

from grpc import StatusCode

from lengthmax import Tokenizer, train
from lengthmax.client import Client
from lengthmax.v1.tokenizer_pb2_grpc import TokenizerStub
from support.jobs import refused, request, succeeded
from support.phrases import base_folder
from support.server import wait_until
from support.traffic import decoded, serving, traffic
from support.vocabularies import cut_short, tiny


def test_training_swaps_several_times_with_no_failed_call(site, speeches):
    server = site.start("--max-loaded", 2)
    with traffic(server.stub) as flow:
        # Wait after the first snapshots, so that traffic meets each however fast the trainer is.
        site.tripwire.set("os.rename", "*/vocabularies/*", "hold", skip=1)
        job_id = server.admin.train(request(texts=speeches[::12], snapshot_seconds=0))
        for snapshot in range(3):
            site.tripwire.wait()
            flow.wait_for(server.admin.job(job_id).snapshot_ids[snapshot])
            site.tripwire.set("os.rename", "*/vocabularies/*", "hold")
        site.tripwire.clear()
        job = succeeded(server.admin, job_id)
        assert serving(server.stub) == job.vocabulary_id
        flow.wait_for(job.vocabulary_id)

    published = [tiny(0).id, *job.snapshot_ids, job.vocabulary_id]
    assert len(flow.samples) >= 5
    assert list(flow.samples) == [id for id in dict.fromkeys(published) if id in flow.samples]
    for id, (text, ids) in flow.samples.items():
        assert Tokenizer.from_bytes(server.admin.download(id)).encode(text) == ids
    assert server.admin.names()["default"].previous_vocabulary_id == tiny(0).id


def test_phrases_are_swapped_in_over_a_models_tokenizer(site, documents, tmp_path):
    server, base = site.start(), Tokenizer.load(base_folder(tmp_path / "model"))
    server.admin.upload(base.to_bytes(), name="default")
    size, chat = base.vocab_size + 100, [{"role": "user", "content": documents[0]}]
    with traffic(server.stub) as flow:
        flow.wait_for(base.id)
        site.tripwire.set("os.rename", "*/vocabularies/*", "hold")
        job_id = server.admin.train(request(extend="default", vocab_size=size, snapshot_seconds=0))
        site.tripwire.wait()
        site.tripwire.clear()
        job = succeeded(server.admin, job_id)
        flow.wait_for(job.vocabulary_id)

    tok = train(texts=documents, extend=base, vocab_size=size)
    assert job.snapshot_ids
    assert job.vocabulary_id == tok.id
    for id, (text, ids) in flow.samples.items():
        assert Tokenizer.from_bytes(server.admin.download(id)).expand(ids) == base.encode(text)
    with Client(server.address) as client:
        for _ in range(2):  # The second time, the turn is in the cache.
            assert client.encode_chat(chat) == tok.encode_chat(chat) != base.encode_chat(chat)
        assert client.decode(client.encode(documents[0])) == documents[0]


def test_workers_and_replicas_agree_and_run_a_job_once(site, expected_id):
    first, second = site.start("--workers", 2), site.start()
    stubs = [stub for _ in range(6) for stub in (TokenizerStub(first.connect()), second.stub)]
    with traffic(*stubs) as flow:
        job = succeeded(second.admin, first.admin.train(request(snapshot_seconds=0)))
        assert (job.vocabulary_id, job.attempts) == (expected_id, 1)
        wait_until(lambda: all(serving(stub) == expected_id for stub in stubs))

        for number in range(1, 5):
            id = (first, second)[number % 2].admin.upload(tiny(number).to_bytes(), "default").id
            assert {serving(stub, id) for stub in stubs} == {id}
            flow.wait_for(id)
    assert first.admin.jobs() == second.admin.jobs() == [job]

    assert (first.stop(), second.stop()) == (0, 0)
    restarted = site.start()
    assert serving(restarted.stub) == tiny(4).id
    for id, (text, ids) in flow.samples.items():
        assert decoded(restarted.stub, ids, id) == text


def test_a_corrupt_snapshot_harms_no_traffic_and_is_never_served(site):
    server = site.start()
    with traffic(server.stub) as flow:
        spare = server.admin.upload(tiny(1).to_bytes()).id
        served = server.admin.upload(tiny(2).to_bytes(), "default").id
        flow.wait_for(served)
        cut_short(site.state, spare)
        cut_short(site.state, served)
        with refused(StatusCode.DATA_LOSS, spare):
            server.admin.activate(spare)
        assert serving(server.stub) == served

        newcomer = site.start()
        with refused(StatusCode.DATA_LOSS, "upload it again"):
            newcomer.admin.download("default")
        assert serving(newcomer.stub, tiny(0).id) == tiny(0).id

        newcomer.admin.upload(server.admin.download(served))
        assert serving(newcomer.stub) == served
