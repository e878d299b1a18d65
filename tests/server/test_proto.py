import subprocess
import sys
import sysconfig
from dataclasses import fields
from pathlib import Path

import pytest

from lengthmax.corpus import ReadOptions
from lengthmax.training import TrainSettings
from lengthmax.v1 import training_pb2

ROOT = Path(__file__).parents[2]
RUST_STUBS = "engine/listener/src/proto/generated.rs"


def stubs_under(root):
    stubs = [
        *root.glob("service/**/*_pb2*.py"),
        *root.glob("service/**/*_pb2*.pyi"),
        root / RUST_STUBS,
    ]
    return {str(path.relative_to(root)): path.read_text() for path in stubs}


def test_buf_lint_passes():
    buf = Path(sysconfig.get_path("scripts"), "buf")
    result = subprocess.run([buf, "lint"], cwd=ROOT / "proto", capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_stubs_are_those_of_the_protos(tmp_path):
    subprocess.run([sys.executable, ROOT / "proto" / "generate.py", tmp_path], check=True)
    fresh, kept = stubs_under(tmp_path), stubs_under(ROOT)
    assert "service/lengthmax/v1/tokenizer_pb2.py" in fresh
    stale = sorted(name for name in fresh | kept if fresh.get(name) != kept.get(name))
    assert not stale, "run `make stubs`"


@pytest.mark.parametrize("options", [TrainSettings, ReadOptions])
def test_every_setting_of_a_job_has_a_field_in_its_request(options):
    message = training_pb2.DESCRIPTOR.message_types_by_name[options.__name__]
    names = {field.name for field in fields(options)} - {"vocab_size"}
    assert set(message.fields_by_name) == names
