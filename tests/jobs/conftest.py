import gzip
import json
from contextlib import ExitStack

import pytest

import lengthmax
from lengthmax.server.jobs import JobQueue
from lengthmax.server.settings import StateSettings
from lengthmax.server.store import Registry, StateFolder
from support.jobs import Site, wait_until_empty
from support.vocabularies import saved, tiny


@pytest.fixture(scope="session")
def documents(speeches):
    """A quarter of a megabyte of real text."""
    return [speech[:4000] for speech in speeches[::4]]


@pytest.fixture(scope="session")
def corpus_dir(tmp_path_factory, documents):
    folder = tmp_path_factory.mktemp("corpus")
    lines = "".join(json.dumps({"text": document}) + "\n" for document in documents)
    (folder / "speeches.jsonl.gz").write_bytes(gzip.compress(lines.encode()))
    (folder / "broken.jsonl").write_text(lines + '{"text": "cut\n')
    return folder


@pytest.fixture(scope="session")
def expected_id(documents):
    """What the library makes of `documents` at 1,000 tokens, undisturbed."""
    return lengthmax.train(texts=documents, vocab_size=1000).id


@pytest.fixture
def open_queue(tmp_path):
    """Open the test's state folder with no server."""

    def open_queue(**settings):
        registry = Registry(StateFolder(tmp_path / "state"), StateSettings(**settings))
        registry.seed(saved(tiny(0), tmp_path))
        return JobQueue(registry)

    return open_queue


@pytest.fixture
def queue(open_queue):
    return open_queue(max_running_jobs=2)


@pytest.fixture
def site(tmp_path, corpus_dir):
    with ExitStack() as stack:
        yield Site(tmp_path, corpus_dir, stack)


@pytest.fixture(scope="session")
def lasting_server(tmp_path_factory, corpus_dir):
    with ExitStack() as stack:
        yield Site(tmp_path_factory.mktemp("site"), corpus_dir, stack).start()


@pytest.fixture
def server(lasting_server):
    """Shared by the tests that leave `default` alone. Each finds no job waiting or kept."""
    yield lasting_server
    for job in lasting_server.admin.jobs():
        if job.retryable or not job.HasField("end_time"):
            lasting_server.admin.cancel(job.id, discard=True)
    wait_until_empty(lasting_server.site.state / "queue")
    lasting_server.site.tripwire.clear()
