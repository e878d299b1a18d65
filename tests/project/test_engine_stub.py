import subprocess
import sys


def test_the_stub_describes_the_compiled_module(tmp_path):
    allowlist = tmp_path / "allowlist"
    allowlist.write_text("lengthmax._engine.__all__\n")  # PyO3 adds it, and nothing reads it.
    config = tmp_path / "mypy.ini"  # The stub's imports lead to the whole package, which is slow.
    config.write_text("[mypy]\n[mypy-lengthmax.*]\nfollow_imports = skip\n")
    command = [sys.executable, "-m", "mypy.stubtest", "lengthmax._engine"]
    command += ["--allowlist", allowlist, "--mypy-config-file", config]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout
