"""What can be checked of the KubeRay job without Kubernetes."""

import shlex
from pathlib import Path

import yaml

from lengthmax.cli.train import command
from support.deploy import DEPLOY, load, run_tool

JOB = load(DEPLOY / "ray/rayjob.yaml")["spec"]
CLUSTER = JOB["rayClusterSpec"]
PODS = [group["template"] for group in [CLUSTER["headGroupSpec"], *CLUSTER["workerGroupSpecs"]]]


def test_the_entrypoint_is_a_command_whose_files_every_pod_can_reach():
    program, name, *arguments = shlex.split(JOB["entrypoint"])
    assert (program, name) == ("lengthmax", "train")
    values = command.make_context(name, arguments).params
    assert values["ray"] == "auto"
    for pod in PODS:
        [mount] = pod["spec"]["containers"][0]["volumeMounts"]
        for path in [*values["inputs"], values["output"], values["emit_shards"]]:
            assert Path(path).is_relative_to(mount["mountPath"])


def test_the_pods_are_valid(tmp_path):
    pods = [{"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "a"}, **pod} for pod in PODS]
    (tmp_path / "pods.yaml").write_text(yaml.safe_dump_all(pods))
    report = run_tool("kubernetes-validate", "--strict", tmp_path / "pods.yaml")
    assert report.count("passed for resource") == len(PODS)


def test_hadolint_has_no_complaint():
    assert run_tool("hadolint", "--failure-threshold", "style", DEPLOY / "ray/Dockerfile") == ""
