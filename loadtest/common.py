"""What the benchmarks share: the corpus, cached vocabularies, peers' environments and tables."""

import argparse
import gzip
import json
import os
import platform
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from statistics import median
from typing import Any

import lengthmax
from lengthmax import Tokenizer, _engine
from result_cache import (
    VERSIONS_VARIABLE,
    WORK,
    baseline_code,
    baseline_versions,
    cached,
    trainer_code,
)

DOMAINS = {
    "english": ("reviews", "news", "speeches", "technical"),
    "prose": ("reviews", "news", "speeches"),
}
LARGEST_BPE = 100_000
# Cross-word BPE takes some 20 minutes and 5 GB to train, so its tokens on English dev are recorded.
# Each size has word BPE's count first, which tells whether a corpus is the one they came from.
RECORDED_TOKENS = {
    10_000: (1_743_299, 1_568_187),
    32_000: (1_553_409, 1_257_902),
    50_000: (1_514_247, 1_169_314),
    100_000: (1_476_026, 1_052_927),
}


class Parser(argparse.ArgumentParser):
    """The flags that every benchmark takes, and `--only` for one that has `parts`."""

    def __init__(
        self, description: str | None, parts: Collection[str] = (), *, times_engine: bool = True
    ) -> None:
        super().__init__(description=description)
        self._times_engine = times_engine
        self.add_argument(
            "--corpus", type=Path, required=True, help="a folder with train/ and dev/ of *.jsonl.gz"
        )
        self.add_argument("--quick", action="store_true", help="fewer and shorter runs")
        if parts:
            self.add_argument("--only", nargs="+", choices=parts, default=list(parts))

    def parse_args(self) -> argparse.Namespace:
        options = super().parse_args()
        if self._times_engine and not _engine.OPTIMIZED:
            sys.exit("The engine is a development build, too slow to be timed: run `make build`.")
        return options


def corpus_files(corpus: Path, split: str, domain: str = "english") -> list[Path]:
    """The files of a domain in `DOMAINS`, or the one file of that name."""
    return [corpus / split / f"{name}.jsonl.gz" for name in DOMAINS.get(domain, (domain,))]


def documents(corpus: Path, split: str, domain: str = "english") -> list[str]:
    texts = []
    for path in corpus_files(corpus, split, domain):
        with gzip.open(path, "rb") as lines:
            texts += [json.loads(line)["text"] for line in lines]
    return texts


def repeated_corpus(corpus: Path, size: int) -> tuple[Path, float]:
    """A cached file of at least `size` bytes, and how many times it holds each document.

    Each pass takes the documents of all domains in a new order. Repeats favour an encoder that
    caches words, as gigatoken does; lengthmax has no cache.
    """
    sources, lines = sorted((corpus / "train").glob("*.jsonl.gz")), []
    for source in sources:
        lines += gzip.decompress(source.read_bytes()).splitlines(keepends=True)

    def write(path: Path) -> None:
        shuffle = random.Random(0).shuffle
        with path.open("wb") as file:
            while file.tell() < size:
                shuffle(lines)
                file.writelines(line for line in lines if file.tell() < size)

    path = cached(f"repeated-{size}.jsonl", write, sources)
    return path, path.stat().st_size / sum(map(len, lines))


def trained(corpus: Path, domain: str, vocab_size: int, **settings: Any) -> Tokenizer:
    return Tokenizer.load(trained_path(corpus, domain, vocab_size, **settings))


def trained_path(corpus: Path, domain: str, vocab_size: int, **settings: Any) -> Path:
    """Our vocabulary for a domain, trained once."""
    files = corpus_files(corpus, "train", domain)

    def train(path: Path) -> None:
        lengthmax.train(files, vocab_size=vocab_size, **settings).save(path)

    name = f"lengthmax-{vocab_size}-{domain}.json"
    return cached(name, train, [*files, *trainer_code()], sorted(settings.items()))


def word_bpe(
    corpus: Path, domain: str = "english", vocab_size: int = 50_000, *, cross_word: bool = False
) -> Path:
    """The `tokenizer.json` of BPE for a domain: the first merges of one large training."""

    def train(path: Path) -> None:
        from lengthmax.evaluation.baselines import train_bpe  # not importable among the peers

        texts = documents(corpus, "train", domain)
        train_bpe(texts, vocab_size, cross_word=cross_word).save(str(path))

    def shorten(path: Path) -> None:
        bpe = json.loads(word_bpe(corpus, domain, LARGEST_BPE, cross_word=cross_word).read_bytes())
        model = bpe["model"]
        model["vocab"] = {token: id for token, id in model["vocab"].items() if id < vocab_size}
        model["merges"] = [pair for pair in model["merges"] if "".join(pair) in model["vocab"]]
        path.write_text(json.dumps(bpe))

    name = f"{'cross-' if cross_word else ''}bpe-{vocab_size}-{domain}.json"
    files = [*corpus_files(corpus, "train", domain), *baseline_code()]
    return cached(name, train if vocab_size >= LARGEST_BPE else shorten, files, baseline_versions())


def recorded_cross_word_tokens(vocab_size: int, word_bpe_tokens: int | None) -> int | None:
    """Cross-word BPE's tokens, if they were counted at this size and on this corpus."""
    word, cross_word = RECORDED_TOKENS.get(vocab_size, (None, None))
    return cross_word if word == word_bpe_tokens else None


def peer_python() -> Path:
    """The interpreter that has tokenizers 1.0 and the other peers."""
    python = Path(os.environ.get("LENGTHMAX_TEST_PEER_PYTHON", WORK / "peers" / "bin" / "python"))
    if not python.exists():
        sys.exit("The peers are not installed: run `make peers`.")
    return python


def run_with_peers(*command: object, **options: Any) -> subprocess.CompletedProcess[Any]:
    """Run Python among the peers, with this lengthmax importable too."""
    package_folder = str(Path(lengthmax.__file__).parents[1])
    added = {"PYTHONPATH": package_folder, VERSIONS_VARIABLE: baseline_versions()}
    options["env"] = {**options.get("env", os.environ), **added}
    return subprocess.run([peer_python(), *map(str, command)], check=True, **options)


def compare_automata(kind: str, vocabulary: Path, texts: Iterable[bytes]) -> list[list[str]]:
    """The rows that the Rust program in `automata/` prints: a name, and its figures."""
    manifest = Path(__file__).parent / "automata" / "Cargo.toml"
    with tempfile.NamedTemporaryFile() as file:
        file.write(b"\xff".join(texts))
        file.flush()
        command = ["cargo", "run", "-q", "--release", "--manifest-path", manifest]
        command += [kind, vocabulary, file.name]
        output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    rows = (line.split("\t") for line in output.splitlines())
    return [[name, *(f"{float(it):.0f}" for it in figures)] for name, *figures in rows]


def two_cores() -> list[int]:
    """One core for what is measured, and another for its load."""
    if len(cores := sorted(os.sched_getaffinity(0))) < 2:
        sys.exit("This needs two cores.")
    return [cores[0], cores[-1]]


def pinned(cores: int) -> AbstractContextManager[None]:
    """Keep this thread, and what it starts, to the first `cores` cores."""
    return on_cores(sorted(os.sched_getaffinity(0))[:cores])


@contextmanager
def on_cores(cores: list[int]) -> Iterator[None]:
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, cores)
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def seconds_for(call: Callable[[Any], object], inputs: Iterable[Any]) -> float:
    start = time.perf_counter()
    for each in inputs:
        call(each)
    return time.perf_counter() - start


def ratio_cell(values: Iterable[float], references: Iterable[float]) -> str:
    """The median of the rounds' ratios, with their range."""
    ratios = [value / reference for value, reference in zip(values, references, strict=True)]
    return f"{median(ratios):.2f}x ({min(ratios):.2f} to {max(ratios):.2f})"


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    cpu = names[0] if names else platform.machine()
    return f"{cpu}, {os.cpu_count()} cores, Python {platform.python_version()}"


def print_table(title: str, header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table."""
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(map(str, row)), "|", flush=True)
