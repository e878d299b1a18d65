"""What Train and UploadCorpus accept and refuse."""

import dataclasses
import io
import queue

import pytest
from grpc import StatusCode

import lengthmax
from lengthmax import Tokenizer
from lengthmax.corpus import ReadOptions
from lengthmax.training import Progress, TrainSettings
from lengthmax.v1 import training_pb2 as pb
from support.jobs import refused, request, succeeded, wait_until_empty
from support.server import wait_until
from support.traffic import serving
from support.vocabularies import tiny

INVALID, DENIED = StatusCode.INVALID_ARGUMENT, StatusCode.PERMISSION_DENIED


@pytest.mark.parametrize(
    ("library", "message", "elsewhere"),
    [
        (TrainSettings, pb.TrainSettings, {"vocab_size"}),
        (ReadOptions, pb.ReadOptions, set()),
        (Progress, pb.JobProgress, set()),
    ],
)
def test_the_messages_mirror_the_library(library, message, elsewhere):
    fields = {field.name for field in dataclasses.fields(library)}
    assert set(message.DESCRIPTOR.fields_by_name) == fields - elsewhere


def test_controls_and_read_options_give_what_the_library_gives(server, documents, tmp_path):
    controls = {
        "rule": "fewest",
        "refine_rounds": 0,
        "score": "bytes",
        "max_token_bytes": 12,
        "scoreboard_size": 500,
        "special_tokens": ["<tool>"],
        "min_documents": 2,
        "word_separated": True,
        "split_digits": True,
        "memory": 300_000_000,
    }
    options = {"separator": "<|é|>", "encoding": "cp1252", "format": "text"}
    paths = [tmp_path / "z[1].dump", tmp_path / "a.dump"]
    for at, path in enumerate(paths):
        path.write_bytes("<|é|>".join(documents[at::2]).encode("cp1252", "replace"))
    expected = lengthmax.train(
        paths, vocab_size=1000, read_options=ReadOptions(**options), **controls
    )

    upload = server.admin.upload_corpus((p.name, io.BytesIO(p.read_bytes())) for p in paths)
    sent = request(upload_id=upload, settings=controls, read_options=options, store_only=True)
    job = succeeded(server.admin, server.admin.train(sent))
    assert job.vocabulary_id == serving(server.stub, job.vocabulary_id) == expected.id
    assert serving(server.stub) == tiny(0).id
    with refused(StatusCode.NOT_FOUND, "used or expired"):
        server.admin.train(sent)


def test_a_job_extends_a_stored_vocabulary_and_reports_progress(server):
    sent = request(name="extended", extend="default", final_only=True, snapshot_seconds=0)
    server.site.tripwire.set("os.rename", "*/vocabularies/*", "hold")
    for job in server.admin.watch(server.admin.train(sent)):
        if job.state == pb.JOB_STATE_RUNNING and job.progress.stage:
            server.site.tripwire.clear()  # It can end only once progress has been seen.
    grown = Tokenizer.from_bytes(server.admin.download("extended"))
    assert grown.learned_tokens()[:3] == tiny(0).learned_tokens()
    assert (grown.id, grown.vocab_size) == (job.vocabulary_id, 1000)
    assert not job.snapshot_ids

    assert (job.progress.stage, job.progress.fraction, job.progress.vocab_size) == ("done", 1, 1000)
    assert 0 < job.progress.tokens_per_char < 1
    times = [time.ToNanoseconds() for time in (job.create_time, job.start_time, job.end_time)]
    assert 0 < times[0] <= times[1] <= times[2]


def test_too_little_text_gives_a_warning(server):
    job = succeeded(server.admin, server.admin.train(request(texts=["ab cd ef " * 9], name="few")))
    assert job.warnings
    assert Tokenizer.from_bytes(server.admin.download("few")).vocab_size < 1000


@pytest.mark.parametrize(
    ("fields", "code", "cause"),
    [
        ({"paths": ["../../etc/passwd"]}, DENIED, r"\.\."),
        ({"paths": ["missing.txt"]}, INVALID, "missing.txt"),
        ({"paths": ["-"]}, INVALID, "-"),
        ({"paths": []}, INVALID, "exactly one"),
        ({"paths": ["broken.jsonl"], "texts": ["both"]}, INVALID, "exactly one"),
        ({"texts": ["", ""]}, INVALID, "no text"),
        ({"upload_id": "../queue"}, StatusCode.NOT_FOUND, "no upload"),
        ({"name": "../x"}, INVALID, "not a vocabulary name"),
        ({"name": "x", "store_only": True}, INVALID, "moves no name"),
        ({"vocab_size": 0}, INVALID, "vocab_size"),
        ({"vocab_size": 260, "extend": "default"}, INVALID, "being extended"),
        ({"settings": {"special_tokens": [""]}}, INVALID, "length 0"),
        ({"extend": "nothing"}, StatusCode.NOT_FOUND, "nothing"),
        ({"snapshot_seconds": float("nan")}, INVALID, "snapshot_seconds"),
        ({"settings": {"rule": "shortest"}}, INVALID, "rule"),
        ({"settings": {"memory": 2**40}}, INVALID, "--train-memory"),
        ({"read_options": {"encoding": "klingon"}}, INVALID, "klingon"),
        ({"texts": ["a"], "read_options": {"documents": "line"}}, INVALID, "read_options"),
    ],
)
def test_a_bad_request_is_refused_and_queues_nothing(server, fields, code, cause):
    before = len(server.admin.jobs())
    with refused(code, cause):
        server.admin.train(request(**fields))
    assert len(server.admin.jobs()) == before


def test_validate_only_checks_a_request_without_its_corpus(server):
    before = server.admin.jobs()
    assert server.admin.train(request(paths=[], validate_only=True)) == ""
    with refused(INVALID, "not a vocabulary name"):
        server.admin.train(request(paths=[], validate_only=True, name="a b"))
    assert server.admin.jobs() == before


def test_nothing_outside_the_corpus_folder_is_read(server, corpus_dir, tmp_path):
    secret = tmp_path / "secret.txt"
    secret.write_text("private " * 100)
    (corpus_dir / "links").mkdir()
    (corpus_dir / "links" / "out.txt").symlink_to(secret)
    for path in (str(secret), "links/out.txt", "links", "links/*.txt"):
        with refused(DENIED, "out of the corpus folder"):
            server.admin.train(request(paths=[path]))


def test_a_link_made_while_the_job_waited_is_not_followed(server, corpus_dir, tmp_path):
    (tmp_path / "secret.txt").write_text("private " * 100)
    (path := corpus_dir / "later.txt").write_text("public " * 100)
    server.site.tripwire.hold_trainers()
    job_id = server.admin.train(request(paths=[path.name], name="later"))
    path.unlink()
    path.symlink_to(tmp_path / "secret.txt")
    server.site.tripwire.clear()
    assert "out of the corpus folder" in server.admin.wait(job_id).error


@pytest.mark.parametrize("job_id", ["", "0" * 16, "../catalog"])
def test_an_unknown_job_is_not_found(server, job_id):
    for call in (server.admin.job, server.admin.cancel, server.admin.wait):
        with refused(StatusCode.NOT_FOUND, "no job"):
            call(job_id)


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        *(([name], "plain file name") for name in ("../x.txt", "a/b", "..", "a\0", "x" * 300)),
        (["a.txt", "a.txt"], "already has"),
        ([""], "needs a file_name"),
        ([], "empty"),
    ],
)
def test_a_bad_upload_is_refused_and_leaves_nothing(server, names, cause):
    with refused(INVALID, cause):
        server.admin.upload_corpus((name, io.BytesIO(b"text")) for name in names)
    wait_until_empty(server.site.state / "uploads")


def test_an_upload_that_breaks_off_is_not_kept(server):
    uploads, pieces = server.site.state / "uploads", queue.Queue()
    pieces.put(pb.UploadCorpusRequest(file_name="half.txt", data=b"the first half"))
    call = server.stub.UploadCorpus.future(iter(pieces.get, None))
    wait_until(lambda: list(uploads.glob("*/files/half.txt")))
    call.cancel()
    pieces.put(None)
    wait_until_empty(uploads)


def test_a_file_that_cannot_be_read_is_the_error_of_its_upload(server, tmp_path):
    def files():
        yield "first.txt", io.BytesIO(b"text")
        yield "second.txt", (tmp_path / "second.txt").open("rb")

    with pytest.raises(FileNotFoundError, match=r"second\.txt"):
        server.admin.upload_corpus(files())
    wait_until_empty(server.site.state / "uploads")


def test_limits_refuse_with_the_flag_to_raise(site, expected_id):
    server = site.start(
        *("--max-jobs", 2, "--max-uploads", 1, "--max-upload-bytes", 1000, "--max-vocabularies", 4)
    )
    admin, full = server.admin, StatusCode.RESOURCE_EXHAUSTED
    with refused(full, "--max-upload-bytes"):
        admin.upload_corpus([("a.txt", io.BytesIO(bytes(600))), ("b.txt", io.BytesIO(bytes(600)))])
    upload = admin.upload_corpus([("a.txt", io.BytesIO(bytes(1000)))])
    with refused(full, "--max-uploads"):
        admin.upload_corpus([("a.txt", io.BytesIO(b"text"))])

    site.tripwire.hold_trainers()
    first, second = admin.train(request(snapshot_seconds=0)), admin.train(request(upload_id=upload))
    with refused(full, "--max-jobs"):
        admin.train(request())
    admin.cancel(second)
    admin.upload_corpus([("a.txt", io.BytesIO(b"there is room again"))])
    site.tripwire.clear()

    job = succeeded(admin, first)
    assert [v.id for v in admin.vocabularies()] == [tiny(0).id, *job.snapshot_ids, expected_id]
    assert len(job.snapshot_ids) == 2
    assert "snapshots were left out" in job.warnings[0]
    with refused(full, "--max-vocabularies"):
        admin.train(request())
