import re
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from lengthmax.tei.v1 import tei_pb2
from lengthmax.v1 import tokenizer_pb2

ROOT = Path(__file__).parents[2]


def stubs_under(folder):
    stubs = [path for path in folder.rglob("*_pb2*") if path.suffix in (".py", ".pyi")]
    return {str(path.relative_to(folder)): path.read_text() for path in stubs}


def test_buf_lint_passes():
    buf = Path(sysconfig.get_path("scripts"), "buf")
    result = subprocess.run([buf, "lint"], cwd=ROOT / "proto", capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_stubs_are_those_of_the_protos(tmp_path):
    subprocess.run([sys.executable, ROOT / "proto" / "generate.py", tmp_path], check=True)
    fresh, kept = stubs_under(tmp_path), stubs_under(ROOT / "service")
    assert "lengthmax/v1/tokenizer_pb2.py" in fresh
    stale = sorted(name for name in fresh | kept if fresh.get(name) != kept.get(name))
    assert not stale, "run `make stubs`"


@pytest.mark.parametrize(("file", "stubs"), [("requests.rs", tokenizer_pb2), ("tei.rs", tei_pb2)])
def test_the_listeners_requests_have_the_fields_of_the_protos(file, stubs):
    code = (ROOT / "engine/listener/src/api" / file).read_text()
    structs = dict(re.findall(r"Message\)]\npub struct (\w+) {(.*?)\n}", code, re.DOTALL))
    assert {"EncodeRequest", "DecodeRequest"} <= structs.keys()
    if "Segment" in structs:  # Its fields are the variants of an enum.
        structs["Segment"] = re.search(r"pub enum Content {(.*?)\n}", code, re.DOTALL)[1].lower()
    for name, body in structs.items():
        declared = {
            field: int(tag) for tag, field in re.findall(r"tag = (\d+)\)]\s+(?:pub )?(\w+)", body)
        }
        assert declared == {
            field.name: field.number for field in getattr(stubs, name).DESCRIPTOR.fields
        }
