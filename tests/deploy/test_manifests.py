"""What can be checked of Kubernetes without a cluster."""

import os
import shutil
import subprocess

import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from lengthmax import __version__
from lengthmax.cli import serve
from lengthmax.cli.flags import ByteSize
from lengthmax.client import AccessError, AdminClient, Client, Connection
from lengthmax.server.settings import Settings
from lengthmax.v1.training_pb2 import JOB_STATE_QUEUED
from support.deploy import Manifests, run_tool
from support.jobs import request, succeeded, wait_for_exit
from support.server import running_server, wait_until
from support.tls import certificates
from support.tripwire import Tripwire

PROBES = ("startupProbe", "readinessProbe", "livenessProbe")
TOKENS = {"token": "user", "admin-token": "admin"}


@pytest.fixture(scope="module")
def base(tmp_path_factory):
    return Manifests(tmp_path_factory.mktemp("base"))


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    return Manifests(tmp_path_factory.mktemp("everything"), "monitoring", "tls", "volume-owner")


def test_the_base_is_valid_and_needs_no_operator(base):
    report = run_tool("kubernetes-validate", "--strict", base.path)
    # An object with no built-in schema only draws a warning.
    assert report.count("INFO") == len(base.objects), report
    assert {workload.container["image"] for workload in base.workloads} == {
        f"lengthmax:{__version__}"
    }


def test_the_components_are_valid(everything):
    report = run_tool("kubernetes-validate", "--strict", everything.path)
    custom = [o["kind"] for o in everything.objects if "coreos" in o["apiVersion"]]
    assert sorted(custom) == ["PrometheusRule", "ServiceMonitor"]
    assert report.count("INFO") == len(everything.objects) - len(custom), report


def test_kube_prometheus_stack_finds_the_monitor_and_the_rules(everything):
    for kind in ("ServiceMonitor", "PrometheusRule"):
        assert everything.find(kind)["metadata"]["labels"]["release"] == "kube-prometheus-stack"


def test_the_selectors_that_clusters_hold_already_stay_as_they_are(everything):
    """Kubernetes refuses to change a Deployment's selector."""
    assert [workload.spec["selector"] for workload in everything.workloads] == [
        {"matchLabels": {"app.kubernetes.io/name": name}}
        for name in ("lengthmax", "lengthmax-trainer")
    ]


def test_no_traffic_reaches_the_trainer(everything):
    trainer = everything.trainer
    assert not everything.serving.labels.items() <= trainer.labels.items()
    assert trainer.spec["selector"]["matchLabels"] == trainer.labels
    assert everything.find("NetworkPolicy", "lengthmax-trainer")["spec"] == {
        "podSelector": {"matchLabels": trainer.labels},
        "policyTypes": ["Ingress", "Egress"],
    }


def test_selectors_and_ports_lead_to_the_serving_pods(everything):
    find, serving = everything.find, everything.serving
    services = [find("Service"), find("Service", "lengthmax-headless")]
    selectors = [
        *(service["spec"]["selector"] for service in services),
        find("PodDisruptionBudget")["spec"]["selector"]["matchLabels"],
        find("NetworkPolicy")["spec"]["podSelector"]["matchLabels"],
    ]
    assert selectors == [serving.labels] * 4
    target = find("HorizontalPodAutoscaler")["spec"]["scaleTargetRef"]
    assert "replicas" not in find(target["kind"], target["name"])["spec"]

    ports = {port["name"]: port["containerPort"] for port in serving.container["ports"]}
    arguments = set(serving.container["args"])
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


def test_the_pods_are_confined_and_have_time_to_drain(base):
    for workload in base.workloads:
        assert workload.pod["securityContext"]["runAsNonRoot"]
        assert workload.container["securityContext"]["readOnlyRootFilesystem"]
        assert workload.pod["enableServiceLinks"] is False
    pod, variables = base.serving.pod, base.serving.environment({})
    assert not base.find("Secret", "lengthmax-tokens").keys() & {"data", "stringData"}
    drain = float(variables["LENGTHMAX_DRAIN_DELAY"]) + float(variables["LENGTHMAX_DRAIN_TIMEOUT"])
    assert drain + 5 <= pod["terminationGracePeriodSeconds"]


def test_the_memory_limits_hold_busy_workers_and_a_job(base):
    """The allowances are those of the sizing table in docs/reference/operations.md."""
    variables = base.serving.environment({})

    def size(text):
        return ByteSize().convert(text, None, None)

    threads = int(variables["LENGTHMAX_ENCODE_THREADS"]) * 16 * Settings.max_message_bytes
    worker = size("200MB") + 2 * size(variables["LENGTHMAX_MAX_BYTES_IN_FLIGHT"]) + threads
    job = size(variables["LENGTHMAX_TRAIN_MEMORY"])
    serving, trainer = (size(w.container["resources"]["limits"]["memory"]) for w in base.workloads)
    assert int(variables["LENGTHMAX_WORKERS"]) * worker <= serving
    assert size("200MB") + job <= trainer


def test_every_variable_is_one_that_the_server_reads(everything):
    serving, trainer = (workload.environment(TOKENS) for workload in everything.workloads)
    assert serving == trainer
    assert serving.keys() <= {option.envvar for option in serve.command.params}


def test_both_deployments_share_the_volume_as_one_user(everything):
    serving, trainer = everything.workloads
    for field in ("volumes", "securityContext", "initContainers"):
        assert serving.pod[field] == trainer.pod[field]
    assert serving.container["volumeMounts"] == trainer.container["volumeMounts"]


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a folder away")
def test_the_volume_is_handed_to_the_servers_user(everything, tmp_path):
    serving = everything.serving
    (owner,) = serving.pod["initContainers"]
    assert owner["image"] == serving.container["image"]
    *command, folder = owner["command"]
    assert owner["volumeMounts"] == [{"name": "state", "mountPath": folder}]
    assert f"--state-dir={folder}" in serving.container["args"]
    subprocess.run([*command, tmp_path], check=True)
    assert tmp_path.stat().st_uid == serving.pod["securityContext"]["runAsUser"]


def test_the_server_runs_and_drains_as_the_base_says(base, tmp_path):
    arguments, variables = base.serving.local_launch(tmp_path, TOKENS)
    container = base.serving.container
    assert all(f"--port={container[p]['grpc']['port']}" in container["args"] for p in PROBES)
    with (
        running_server(*arguments, env=variables) as server,
        Client(Connection(server.address, token="user", retries=0)) as client,
    ):
        health = health_pb2_grpc.HealthStub(server.channel)

        def passes(probe):
            service = container[probe]["grpc"].get("service", "")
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


def test_only_the_trainer_trains_and_its_death_spares_serving(base, speeches, tmp_path):
    serving_arguments, variables = base.serving.local_launch(tmp_path, TOKENS)
    trainer_arguments, _ = base.trainer.local_launch(tmp_path, TOKENS)
    tripwire = Tripwire(tmp_path)
    with (
        running_server(*serving_arguments, env=variables) as serving,
        AdminClient(Connection(serving.address, token="admin")) as admin,
        Client(Connection(serving.address, token="user", retries=0)) as client,
    ):
        job_id = admin.train(request(name="speeches", texts=speeches[:10]))
        tripwire.hold_trainers()
        assert admin.job(job_id).state == JOB_STATE_QUEUED
        with running_server(*trainer_arguments, env=variables | tripwire.env) as trainer:
            job_pid = tripwire.wait()
            assert serving.metric("lengthmax_jobs", state="running") == 1
            trainer.kill()  # as an out-of-memory kill ends a container, job and all
        wait_for_exit(job_pid)
        assert client.decode(client.encode("still served")) == "still served"

        with running_server(*trainer_arguments, env=variables):
            trained = succeeded(admin, job_id).vocabulary_id
        wait_until(lambda: serving.metric("lengthmax_active_vocabulary", id=trained))
        serving.kill()  # A stop would wait out the drain delay.
        assert not serving.logged("job started")


@pytest.mark.parametrize("name", ["serving", "trainer"])
def test_the_probes_answer_with_tls_on(everything, name, tmp_path):
    workload = getattr(everything, name)
    arguments, variables = workload.local_launch(tmp_path, {})
    issued = certificates(tmp_path / "issued")
    shutil.copy(issued.server_cert, tmp_path / "etc/lengthmax/tls/tls.crt")
    shutil.copy(issued.server_key, tmp_path / "etc/lengthmax/tls/tls.key")
    with running_server(*arguments, env=variables) as server:
        for probe in (workload.container[kind] for kind in PROBES):
            assert "grpc" not in probe
            assert probe["httpGet"]["port"] == "http"
            assert server.http(probe["httpGet"]["path"])[0] == 200
        assert (
            server.http(everything.find("ServiceMonitor")["spec"]["endpoints"][0]["path"])[0] == 200
        )
        with Client(Connection(server.address, ca_cert=issued.ca)) as client:
            assert client.decode(client.encode("in private")) == "in private"
        server.kill()
