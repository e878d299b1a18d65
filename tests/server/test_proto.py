import subprocess
import sys
import sysconfig
from pathlib import Path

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
