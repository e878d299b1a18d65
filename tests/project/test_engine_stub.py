import subprocess
import sys


def test_the_stub_describes_the_compiled_module(tmp_path):
    allowlist = tmp_path / "allowlist"
    allowlist.write_text("lengthmax._engine.__all__\n")  # PyO3 adds it, and nothing reads it.
    command = [sys.executable, "-m", "mypy.stubtest", "lengthmax._engine", "--allowlist", allowlist]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout
