"""The alerts under promtool, and the dashboard against a real Prometheus and a real server."""

import http.client
import json
import re
import shutil
import socket
import subprocess
import time
from contextlib import closing
from pathlib import Path
from urllib.parse import urlencode

import pytest
import yaml

from lengthmax.client import AdminClient, Client
from lengthmax.v1.training_pb2 import TrainRequest
from support.deploy import DEPLOY, ROOT, load, run_tool
from support.server import running_server, wait_until
from support.tools import system_tool

CASES = Path(__file__).with_name("alert_cases.yaml")
RULE_FILE = load(DEPLOY / "monitoring/alerts.yaml")["spec"]
ALERTS = {rule["alert"]: rule["expr"] for group in RULE_FILE["groups"] for rule in group["rules"]}
DASHBOARD = json.loads((DEPLOY / "monitoring/dashboard.json").read_text())
QUERIES = [
    target["expr"].replace("$namespace", ".*").replace("$__rate_interval", "5m")
    for panel in DASHBOARD["panels"]
    for target in panel.get("targets", [])
]


@pytest.mark.system
def test_the_alerts_fire_when_they_should(tmp_path):
    (tmp_path / "rules.yaml").write_text(yaml.safe_dump(RULE_FILE))
    run_tool(system_tool("promtool"), "test", "rules", shutil.copy(CASES, tmp_path))


def test_every_alert_is_tested_and_explained():
    checks = [check for case in load(CASES)["tests"] for check in case["alert_rule_test"]]
    assert {check["alertname"] for check in checks if "exp_alerts" in check} == ALERTS.keys()
    manual = (ROOT / "docs/reference/operations.md").read_text()
    assert set(re.findall(r"`(Lengthmax\w+)`", manual)) == ALERTS.keys()


class Prometheus:
    """Started by the Compose file's own command and configuration, moved to loopback."""

    def __init__(self, folder, target):
        with socket.socket() as free:
            free.bind(("127.0.0.1", 0))
            self._port = free.getsockname()[1]
        service = load(DEPLOY / "compose/compose.yaml")["services"]["prometheus"]

        def localized(text):
            text = re.sub(r"(?<=[ =])(/etc)?/prometheus/", f"{folder}/", text)
            text = text.replace("0.0.0.0:9090", f"127.0.0.1:{self._port}")
            return text.replace("lengthmax:8051", target)

        for volume in service["volumes"][:2]:
            source, destination, _ = volume.split(":")
            text = localized((DEPLOY / "compose" / source).read_text())
            (folder / Path(destination).name).write_text(text.replace(": 15s", ": 500ms"))
        (job,) = load(folder / "prometheus.yaml")["scrape_configs"]
        assert job["static_configs"] == [{"targets": [target]}]
        command = localized(service["command"][0])
        assert f"--web.listen-address=127.0.0.1:{self._port}" in command
        self._process = subprocess.Popen([*service["entrypoint"], command])

    def get(self, path, **parameters):
        """The `data` of an API reply; None while Prometheus is starting."""
        assert self._process.poll() is None
        with closing(http.client.HTTPConnection("127.0.0.1", self._port, timeout=60)) as connection:
            try:
                connection.request("GET", f"/api/v1/{path}?{urlencode(parameters)}")
            except ConnectionRefusedError:
                return None
            reply = connection.getresponse()
            body = reply.read()
        assert reply.status in (200, 503), body
        return json.loads(body)["data"] if reply.status == 200 else None

    def has_data(self, query):
        data = self.get("query", query=query)
        return data and any(series["value"][1] != "NaN" for series in data["result"])

    def close(self):
        self._process.kill()
        self._process.wait()


@pytest.mark.system
def test_every_dashboard_query_and_alert_selector_finds_data(tmp_path, speeches):
    system_tool("prometheus")
    (tmp_path / "prometheus").mkdir()
    with (
        running_server("--state-dir", tmp_path / "state") as server,
        closing(Prometheus(tmp_path / "prometheus", f"127.0.0.1:{server.http_port}")) as prometheus,
        Client(server.address) as client,
        AdminClient(server.address) as admin,
    ):
        wait_until(lambda: prometheus.has_data('up{job="lengthmax"} == 1'), "the first scrape")
        loaded = prometheus.get("rules")["groups"][0]["rules"]
        assert {rule["name"] for rule in loaded} == ALERTS.keys()

        selectors = re.findall(r"lengthmax_\w+(?:\{.*?\})?", " ".join(ALERTS.values()))
        empty = {*QUERIES, *selectors}
        job_id = None

        def all_found():
            nonlocal job_id
            # Training is reported only while it lasts, and a small job can fit between scrapes.
            if job_id is None or admin.job(job_id).HasField("end_time"):
                request = TrainRequest(
                    name="trained", vocab_size=8000, texts=speeches[-60:], threads=1
                )
                job_id = admin.train(request)
            (ids,) = client.encode_stream([speeches[0]])
            assert client.decode(client.encode(speeches[0])) == client.decode(ids)
            empty.difference_update([query for query in empty if prometheus.has_data(query)])
            time.sleep(0.5)
            return not empty

        wait_until(all_found, empty)
