import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def test_imports_point_one_way():
    """The layers are listed in pyproject.toml."""
    command = [Path(sys.executable).with_name("lint-imports"), "--no-cache"]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout


@pytest.mark.parametrize(
    ("statement", "unwanted"),
    [
        ("from lengthmax import *", {"grpc", "aiohttp", "ray", "pyarrow", "click"}),
        ("import lengthmax.client", {"lengthmax._engine", "numpy"}),
    ],
)
def test_what_an_import_leaves_unloaded(statement, unwanted):
    script = f"{statement}; import sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not unwanted.intersection(loaded)
