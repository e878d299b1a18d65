"""Every benchmark still imports, and none times a development build of the engine."""

import runpy
import sys
from pathlib import Path

import pytest

from lengthmax import _engine
from lengthmax.corpus import CorpusError

BENCHMARKS = Path(__file__).parents[2] / "loadtest"
UNTIMED = ["bench_claims", "check_export"]
TIMED = sorted({"soak", *(path.stem for path in BENCHMARKS.glob("bench_*.py"))} - {*UNTIMED})
REQUIRED = {"bench_chat": ["--model=m"], "bench_phrases": ["--model=m"], "bench_memory": ["m"]}


@pytest.fixture
def run(monkeypatch, tmp_path):
    """Runs a script on a folder that holds no corpus."""
    monkeypatch.syspath_prepend(BENCHMARKS)

    def run(script, *, optimized):
        monkeypatch.setattr(_engine, "OPTIMIZED", optimized)
        flags = ["--corpus", str(tmp_path), *REQUIRED.get(script, ())]
        monkeypatch.setattr(sys, "argv", [script, *flags])
        runpy.run_path(str(BENCHMARKS / f"{script}.py"), run_name="__main__")

    return run


@pytest.mark.parametrize("script", TIMED)
def test_a_development_build_is_not_timed(run, script):
    with pytest.raises(SystemExit, match="make build"):
        run(script, optimized=False)


@pytest.mark.parametrize(
    ("script", "optimized"), [("soak", True), *((script, False) for script in UNTIMED)]
)
def test_otherwise_a_script_goes_on_to_its_corpus(run, script, optimized):
    with pytest.raises((FileNotFoundError, CorpusError), match=r"jsonl\.gz"):
        run(script, optimized=optimized)
