"""What can be checked of Kubernetes without a cluster."""

import shutil

import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from lengthmax.cli import serve
from lengthmax.cli.sizes import ByteSize
from lengthmax.client import AccessError, AdminClient, Client, Connection
from lengthmax.server.core import VERSION
from support.deploy import Manifests, run_tool
from support.server import running_server, wait_until
from support.tls import certificates

PROBES = ("startupProbe", "readinessProbe", "livenessProbe")


@pytest.fixture(scope="module")
def base(tmp_path_factory):
    return Manifests(tmp_path_factory.mktemp("base"))


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    return Manifests(tmp_path_factory.mktemp("everything"), "monitoring", "tls")


def test_the_base_is_valid_and_needs_no_operator(base):
    report = run_tool("kubernetes-validate", "--strict", base.path)
    # An object with no built-in schema only draws a warning.
    assert report.count("INFO") == len(base.objects), report
    assert base.container["image"] == f"lengthmax:{VERSION}"


def test_the_components_are_valid(everything):
    report = run_tool("kubernetes-validate", "--strict", everything.path)
    custom = [o["kind"] for o in everything.objects if "coreos" in o["apiVersion"]]
    assert sorted(custom) == ["PrometheusRule", "ServiceMonitor"]
    assert report.count("INFO") == len(everything.objects) - len(custom), report


def test_selectors_and_ports_lead_to_the_pods(everything):
    find, pod = everything.find, everything.pod
    services = [find("Service"), find("Service", "lengthmax-headless")]
    selectors = [
        *(service["spec"]["selector"] for service in services),
        find("PodDisruptionBudget")["spec"]["selector"]["matchLabels"],
        find("NetworkPolicy")["spec"]["podSelector"]["matchLabels"],
    ]
    assert selectors == [pod["metadata"]["labels"]] * 4
    target = find("HorizontalPodAutoscaler")["spec"]["scaleTargetRef"]
    assert "replicas" not in find(target["kind"], target["name"])["spec"]

    ports = {port["name"]: port["containerPort"] for port in everything.container["ports"]}
    arguments = set(everything.container["args"])
    assert {f"--port={ports['grpc']}", f"--http-port={ports['http']}"} <= arguments
    for port in (port for service in services for port in service["spec"]["ports"]):
        assert ports[port["targetPort"]] == port["port"]
    for rule in find("NetworkPolicy")["spec"]["ingress"]:
        assert {port["port"] for port in rule["ports"]} <= ports.keys()

    monitor = find("ServiceMonitor")["spec"]
    (scraped,) = (
        service["metadata"]
        for service in services
        if monitor["selector"]["matchLabels"].items() <= service["metadata"]["labels"].items()
        and monitor["endpoints"][0]["port"] in [port["name"] for port in service["spec"]["ports"]]
    )
    assert scraped["labels"][monitor["jobLabel"]] == "lengthmax"


def test_the_pod_is_confined_and_has_time_to_drain(base):
    pod, variables = base.pod["spec"], base.environment({})
    assert pod["securityContext"]["runAsNonRoot"]
    assert base.container["securityContext"]["readOnlyRootFilesystem"]
    assert pod["enableServiceLinks"] is False
    assert not base.find("Secret", "lengthmax-tokens").keys() & {"data", "stringData"}
    drain = float(variables["LENGTHMAX_DRAIN_DELAY"]) + float(variables["LENGTHMAX_DRAIN_TIMEOUT"])
    assert drain + 5 <= pod["terminationGracePeriodSeconds"]


def test_the_memory_limit_holds_a_job_beside_busy_workers(base):
    """The allowances are those of the sizing table in docs/operations.md."""
    variables = base.environment({})

    def size(text):
        return ByteSize().convert(text, None, None)

    worker = size("200MB") + 8 * size(variables["LENGTHMAX_MAX_BYTES_IN_FLIGHT"])
    job = size(variables["LENGTHMAX_TRAIN_MEMORY"])
    limit = size(base.container["resources"]["limits"]["memory"])
    assert int(variables["LENGTHMAX_WORKERS"]) * worker + job <= limit


def test_every_variable_is_one_that_the_server_reads(everything):
    variables = everything.environment({"token": "a", "admin-token": "b"})
    assert variables.keys() <= {option.envvar for option in serve.command.params}


def test_the_server_runs_and_drains_as_the_base_says(base, tmp_path):
    arguments, variables = base.local_launch(tmp_path, {"token": "user", "admin-token": "admin"})
    assert all(
        f"--port={base.container[p]['grpc']['port']}" in base.container["args"] for p in PROBES
    )
    with (
        running_server(*arguments, env=variables) as server,
        Client(Connection(server.address, token="user", retries=0)) as client,
    ):
        health = health_pb2_grpc.HealthStub(server.channel)

        def passes(probe):
            service = base.container[probe]["grpc"].get("service", "")
            reply = health.Check(health_pb2.HealthCheckRequest(service=service), timeout=60)
            return reply.status == reply.SERVING

        assert all(map(passes, PROBES))
        with Client(server.address) as stranger, pytest.raises(AccessError):
            stranger.encode("hi")
        with AdminClient(Connection(server.address, token="admin")) as admin:
            admin.activate("default", "copy")
        assert any((tmp_path / "var/lib/lengthmax").iterdir())

        server.process.terminate()
        wait_until(lambda: not passes("readinessProbe"))
        assert passes("startupProbe")
        assert passes("livenessProbe")
        assert client.decode(client.encode("still served")) == "still served"
        assert server.wait() == 0
        assert len(server.logs) == len(server.lines)


def test_the_probes_answer_with_tls_on(everything, tmp_path):
    arguments, variables = everything.local_launch(tmp_path, {})
    issued = certificates(tmp_path / "issued")
    shutil.copy(issued.server_cert, tmp_path / "etc/lengthmax/tls/tls.crt")
    shutil.copy(issued.server_key, tmp_path / "etc/lengthmax/tls/tls.key")
    with running_server(*arguments, env=variables) as server:
        for probe in (everything.container[name] for name in PROBES):
            assert "grpc" not in probe
            assert probe["httpGet"]["port"] == "http"
            assert server.http(probe["httpGet"]["path"])[0] == 200
        assert (
            server.http(everything.find("ServiceMonitor")["spec"]["endpoints"][0]["path"])[0] == 200
        )
        with Client(Connection(server.address, ca_cert=issued.ca)) as client:
            assert client.decode(client.encode("in private")) == "in private"
        server.kill()
