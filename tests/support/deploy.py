"""Rendering the manifests, and running the server as they say, but on loopback."""

import os
import shutil
import subprocess
import sysconfig
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"


def run_tool(name, *arguments, cwd=None):
    """The output of a program, from this environment if it is there, which must succeed."""
    program = shutil.which(name, path=sysconfig.get_path("scripts")) or name
    result = subprocess.run(
        [program, *map(str, arguments)], capture_output=True, text=True, cwd=cwd
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def load(path):
    return yaml.safe_load(path.read_text())


class Manifests:
    """What `kubectl kustomize` makes of deploy/, with these components, under `folder`."""

    def __init__(self, folder, *components):
        overlay = {
            "resources": [os.path.relpath(DEPLOY, folder)],
            "components": [os.path.relpath(DEPLOY / name, folder) for name in components],
        }
        (folder / "kustomization.yaml").write_text(yaml.safe_dump(overlay))
        self.path = folder / "rendered.yaml"
        self.path.write_text(run_tool("kubectl", "kustomize", folder))
        self.objects = list(yaml.safe_load_all(self.path.read_text()))
        self.serving = Workload(self, "lengthmax")
        self.trainer = Workload(self, "lengthmax-trainer")
        self.workloads = [self.serving, self.trainer]

    def find(self, kind, name="lengthmax"):
        (found,) = (o for o in self.objects if (o["kind"], o["metadata"]["name"]) == (kind, name))
        return found


class Workload:
    """One Deployment."""

    def __init__(self, manifests, name):
        self._find = manifests.find
        self.spec = self._find("Deployment", name)["spec"]
        self.labels = self.spec["template"]["metadata"]["labels"]
        self.pod = self.spec["template"]["spec"]
        (self.container,) = self.pod["containers"]

    def environment(self, secret):
        """The container's variables, were the tokens' Secret to hold the keys of `secret`."""
        variables = {}
        for source in self.container["envFrom"]:
            variables |= self._find("ConfigMap", source["configMapRef"]["name"])["data"]
        for variable in self.container["env"]:
            if "value" in variable:
                variables[variable["name"]] = variable["value"]
                continue
            reference = variable["valueFrom"]["secretKeyRef"]
            self._find("Secret", reference["name"])
            if reference["key"] in secret or not reference["optional"]:
                variables[variable["name"]] = secret[reference["key"]]
        return variables

    def local_launch(self, root, secret):
        """`serve`'s arguments and environment, with volumes under `root` and free local ports."""
        mounts = [mount["mountPath"] for mount in self.container["volumeMounts"]]
        ports = [str(port["containerPort"]) for port in self.container["ports"]]
        for mount in mounts:
            (root / mount[1:]).mkdir(parents=True, exist_ok=True)

        def localized(value):
            if value.startswith("/"):
                assert any(Path(value).is_relative_to(mount) for mount in mounts), value
                return str(root / value[1:])
            return {"0.0.0.0": "127.0.0.1", **dict.fromkeys(ports, "0")}.get(value, value)

        command, *flags = self.container["args"]
        assert command == "serve"
        arguments = [localized(part) for flag in flags for part in flag.split("=")]
        assert arguments[arguments.index("--host") + 1] == "127.0.0.1"
        variables = {name: localized(value) for name, value in self.environment(secret).items()}
        return arguments, variables
