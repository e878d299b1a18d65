"""The HTTP surface, as a running server shows it: routes, and metrics with their labels."""

import re
from http import HTTPStatus
from pathlib import Path
from tempfile import TemporaryDirectory

from prometheus_client.parser import text_string_to_metric_families

import lengthmax
from lengthmax.client import AdminClient, Connection
from lengthmax.v1.training_pb2 import TrainRequest
from released.surface import listing
from released.texts import PROSE
from support.server import PATIENCE, running_server, wait_until
from support.tripwire import Tripwire

# Dashboards and alerts select by the values of these labels.
ENUMERATED_LABELS = {"code", "method", "operation", "reason", "state"}


def surface():
    with TemporaryDirectory() as folder:
        tripwire = Tripwire(folder)
        with (
            running_server("--state-dir", Path(folder, "state"), env=tripwire.env) as server,
            AdminClient(Connection(server.address, timeout=PATIENCE)) as admin,
        ):
            # Some metrics have samples only while a job runs, so one is held just before its end.
            tripwire.set("os.rename", "*/vocabularies/*", "hold")
            job = admin.train(TrainRequest(texts=[PROSE] * 9, vocab_size=300, final_only=True))
            wait_until(lambda: admin.job(job).progress.tokens_per_char, "the job's progress")
            found = metrics(server.http("/metrics")[1])
            tripwire.clear()
            return found | routes(server, _possible_paths())


def routes(server, paths):
    absent = (HTTPStatus.NOT_FOUND, HTTPStatus.METHOD_NOT_ALLOWED)
    bodies = {"GET": None, "POST": b"{}"}
    methods = {
        path: [
            method for method, body in bodies.items() if server.http(path, body)[0] not in absent
        ]
        for path in paths
    }
    return {path: served for path, served in methods.items() if served}


def _possible_paths():
    """A server lists no routes, so try those on record and every path that its code spells."""
    server = Path(lengthmax.__file__).with_name("server")
    sources = [*server.rglob("*.py"), *(server.parents[2] / "engine/listener/src").rglob("*.rs")]
    spelled = {path for file in sources for path in re.findall(r'"(/[\w/]*)"', file.read_text())}
    return spelled | {name for name in listing.read(listing.path_of("http")) if name[0] == "/"}


def metrics(exposition):
    found = {}
    for family in text_string_to_metric_families(exposition):
        for sample in family.samples:
            found[sample.name] = [family.type, *(f"label {key}" for key in sorted(sample.labels))]
            for label, value in sample.labels.items():
                if label in ENUMERATED_LABELS and family.type != "histogram":
                    found[f'{sample.name}{{{label}="{value}"}}'] = []
    return found
