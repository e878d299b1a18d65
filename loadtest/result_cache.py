"""Results that the benchmarks make once, and keep for as long as they would come out the same."""

import hashlib
import json
import os
from collections.abc import Callable, Iterable
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import lengthmax

WORK = Path(__file__).resolve().parent / ".work"
PACKAGE = Path(lengthmax.__file__).parent
# The peers' environment has another tokenizers, and has to find what this one made.
VERSIONS_VARIABLE = "LENGTHMAX_BENCH_VERSIONS"
_BASELINE_LIBRARIES = ("tokenizers", "sentencepiece")
# Training runs none of these. Whatever else the package holds may change a vocabulary.
_BESIDE_TRAINING = {
    *("cli", "server", "load_generator", "client", "v1", "tei"),
    *("evaluation", "trial", "adaptation", "_experiments", "export"),
}


def cached(
    name: str, make: Callable[[Path], object], files: Iterable[Path], *facts: object
) -> Path:
    """The file that `make(path)` writes. Delete `WORK` to be rid of outdated ones.

    It is made again when `facts` change, or the content of `files` (its inputs and its code) or of
    the module that defines `make`.
    """
    digest = hashlib.sha256(repr(facts).encode())
    for file in (Path(make.__code__.co_filename), *files):
        digest.update(hashlib.sha256(file.read_bytes()).digest())
    path = WORK / f"{digest.hexdigest()[:16]}-{name}"
    if not path.exists():
        WORK.mkdir(exist_ok=True)
        partial = path.with_suffix(".partial")
        make(partial)
        partial.replace(path)
    return path


def trainer_code() -> list[Path]:
    """Our trainer as it runs: its Python, and the compiled engine."""
    files = [*PACKAGE.rglob("*.py"), *PACKAGE.glob("_engine*.so")]
    return sorted(f for f in files if f.relative_to(PACKAGE).parts[0] not in _BESIDE_TRAINING)


def baseline_code(*folders: str) -> list[Path]:
    """What calls the baselines' libraries, and the given folders of the package."""
    others = (file for folder in folders for file in (PACKAGE / folder).rglob("*.py"))
    return sorted({PACKAGE / "evaluation" / "baselines.py", *others})


def baseline_versions() -> str:
    """The releases of the libraries that train the baselines, in the environment that does so."""
    return os.environ.get(VERSIONS_VARIABLE) or json.dumps(list(map(_version, _BASELINE_LIBRARIES)))


def _version(library: str) -> str | None:
    try:
        return version(library)
    except PackageNotFoundError:
        return None
