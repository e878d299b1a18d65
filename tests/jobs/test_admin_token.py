"""What a server with an admin token keeps from the callers who lack it."""

import io
from contextlib import ExitStack

import psutil
import pytest

from lengthmax.client import AdminClient, Connection
from lengthmax.v1.tokenizer_pb2 import StatsRequest
from lengthmax.v1.training_pb2 import GetJobRequest
from support.jobs import Site, request, succeeded

TOKEN = "a-secret"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """Its `admin` client has no token."""
    corpus = tmp_path_factory.mktemp("corpus")
    (corpus / "notes.txt").write_text("one of the few, one of the many")
    (corpus / "photo.png").write_bytes(b"\x89PNG\r\n\x1a\n\0")
    with ExitStack() as stack:
        yield Site(tmp_path_factory.mktemp("site"), corpus, stack).start("--admin-token", TOKEN)


@pytest.fixture
def admin(server):
    with AdminClient(Connection(server.address, token=TOKEN)) as admin:
        yield admin


def test_only_an_admin_reads_why_a_job_failed(server, admin):
    upload_id = admin.upload_corpus([("a.csv", io.BytesIO(b"private,words\n1,2"))])
    job_id = admin.train(request(upload_id=upload_id))
    watched = server.admin.wait(job_id)
    assert "admin token" in watched.error
    _, state = server.http("/playground/state")
    stats = server.stub.Stats(StatsRequest())
    for seen in (watched, server.admin.job(job_id), server.admin.jobs(), stats, state):
        assert job_id in str(seen)
        assert "private" not in str(seen)

    bearer, forged = {"authorization": f"Bearer {TOKEN}"}, {"lengthmax-admin": "true"}
    for headers, is_told in ((bearer, True), (forged, False)):
        reply = server.stub.GetJob(GetJobRequest(job_id=job_id), metadata=[*headers.items()])
        _, state = server.http("/playground/state", headers=headers)
        assert ["private" in reply.job.error, "private" in state] == [is_told] * 2


def test_only_an_admin_reads_the_names_of_the_files_passed_over(server, admin):
    job = succeeded(admin, admin.train(request(paths=["."])))
    assert "photo.png" in job.notices[0]
    withheld, read = server.admin.job(job.id).notices
    assert "admin token" in withheld
    assert read == job.notices[1]
    assert "photo" not in str(server.stub.Stats(StatsRequest()))


def test_the_trainers_command_line_shows_no_token(server, admin):
    tripwire = server.site.tripwire
    tripwire.hold_trainers()
    job_id = admin.train(request(paths=["notes.txt"]))
    assert TOKEN not in " ".join(psutil.Process(tripwire.wait()).cmdline())
    admin.cancel(job_id)
    tripwire.clear()
