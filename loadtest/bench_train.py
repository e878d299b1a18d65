"""The trainer beside word BPE: its time and memory, how they grow, and the tokens it saves.

Each timed run is a process of its own that reads the same files. In full, each of the three parts
takes five to ten minutes; `--only` picks one, and `--quick` uses one small domain.
"""

import gzip
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import common
from lengthmax import Tokenizer

# Tokens on the benchmark corpus's English dev set. That baseline takes 20 minutes to train.
CROSS_WORD_BPE = {10_000: 1_568_187, 32_000: 1_257_902, 50_000: 1_169_314, 100_000: 1_052_927}

TRAIN_BPE = """
import sys
from lengthmax import Corpus
from lengthmax.evaluation.baselines import train_bpe
texts = map(bytes.decode, Corpus(sys.argv[2:]).documents())
print(train_bpe(texts, int(sys.argv[1])).get_vocab_size())
"""


@dataclass
class Run:
    seconds: float
    peak_mb: float
    answer: str


def measured(*arguments: object, **env: str) -> Run:
    began = time.perf_counter()
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen(
            [sys.executable, *map(str, arguments)],
            stdout=subprocess.PIPE,
            stderr=log,
            env={**os.environ, **env},
        )
        answer = process.stdout.read().decode().strip()
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            log.seek(0)
            sys.exit(log.read().decode())
    return Run(time.perf_counter() - began, usage.ru_maxrss * 1024 / 1e6, answer)


def ours(files: list[Path], size: int, *flags: object) -> Run:
    with tempfile.TemporaryDirectory(dir=common.WORK) as folder:
        output = Path(folder, "vocab.json")
        command = ["-m", "lengthmax", "train", *files, "--vocab-size", size, "--output", output]
        run = measured(*command, *flags)
        tokenizer = Tokenizer.load(output)
    assert (tokenizer.id, tokenizer.vocab_size) == (run.answer, size)
    return run


def speed(corpus: Path, domain: str, size: int) -> None:
    files = common.corpus_files(corpus, "train", domain)
    bpe = measured("-c", TRAIN_BPE, size, *files, RAYON_NUM_THREADS="2")
    assert int(bpe.answer) == size
    runs = {
        "word BPE (tokenizers), 2 threads": bpe,
        "`--refine-rounds 0`, 2 threads": ours(files, size, "--threads", 2, "--refine-rounds", 0),
        "default, 2 threads": (two := ours(files, size, "--threads", 2)),
        "default, 1 thread": (one := ours(files, size, "--threads", 1)),
    }
    assert one.answer == two.answer
    common.print_table(
        f"Training {size:,} tokens on {domain}",
        ["trainer", "seconds", "against BPE", "peak MB"],
        (
            [name, f"{run.seconds:.1f}", f"{run.seconds / bpe.seconds:.2f}x", f"{run.peak_mb:.0f}"]
            for name, run in runs.items()
        ),
    )
    print(f"\nTwo threads are {one.seconds / two.seconds:.2f}x one, with the same vocabulary.")


def scaling(corpus: Path, domain: str, size: int) -> None:
    """Repeats cost what new text does: no pass remembers anything of the text."""
    rows = []
    with tempfile.TemporaryDirectory(dir=common.WORK) as folder:
        plain = Path(folder, "corpus.jsonl")
        with plain.open("wb") as file:
            for path in common.corpus_files(corpus, "train", domain):
                with gzip.open(path) as lines:
                    file.writelines(lines)
        for copies in (1, 3, 10):
            run = ours([plain] * copies, size)
            megabytes = copies * plain.stat().st_size / 1e6
            figures = (megabytes, run.seconds, 1000 * run.seconds / megabytes, run.peak_mb)
            rows.append([f"{copies}x", *(f"{figure:,.0f}" for figure in figures)])
    header = ["corpus", "MB", "seconds", "seconds a GB", "peak MB"]
    common.print_table(f"Training {size:,} tokens on copies of {domain}", header, rows)


def compression(corpus: Path, cases: list[tuple[str, int, dict[str, object]]]) -> None:
    import numpy as np
    import tokenizers

    rows = []
    for domain, size, settings in cases:
        tokenizer = common.trained(corpus, domain, size, **settings)
        dev = common.documents(corpus, "dev", domain)
        ids = tokenizer.encode_batch_to_numpy(dev).ids
        assert tokenizer.decode(ids) == "".join(dev)
        bpe = tokenizers.Tokenizer.from_file(str(common.word_bpe(corpus, domain, size)))
        baseline = sum(map(len, bpe.encode_batch_fast(dev, add_special_tokens=False)))
        hard = CROSS_WORD_BPE.get(size) if domain == "english" else None
        seen = tokenizer.encode_batch_to_numpy(common.documents(corpus, "train", domain)).ids
        used = np.bincount(seen, minlength=size)[-len(tokenizer.learned_tokens()) :] > 0
        rows.append(
            [
                domain,
                f"{size:,}",
                ", ".join(f"`{name}={value}`" for name, value in settings.items()) or "default",
                f"{len(ids):,}",
                f"{1 - len(ids) / baseline:.1%}",
                f"{1 - len(ids) / hard:.1%}" if hard else "",
                f"{used.mean():.2%}",
            ]
        )
    header = ["text", "vocabulary", "settings", "dev tokens", "below word BPE"]
    common.print_table("Compression", [*header, "below cross-word BPE", "tokens used"], rows)


def main() -> None:
    parser = common.arguments(__doc__)
    parser.add_argument("--only", choices=["speed", "scaling", "compression"])
    args = parser.parse_args()
    domain, size = ("news", 5_000) if args.quick else ("english", 50_000)
    cases: list[tuple[str, int, dict[str, object]]] = [(domain, size, {})]
    if not args.quick:
        cases = [("english", size, {}) for size in CROSS_WORD_BPE]
        cases += [(domain, size, {"refine_rounds": 0}), (domain, size, {"rule": "fewest"})]
        cases += [("code", 32_000, {}), ("multilingual", 32_000, {})]
    common.WORK.mkdir(exist_ok=True)
    print(common.machine())
    # Compression comes last: a child's peak memory starts from that of its parent.
    if args.only in (None, "speed"):
        speed(args.corpus, domain, size)
    if args.only in (None, "scaling"):
        scaling(args.corpus, domain, size)
    if args.only in (None, "compression"):
        compression(args.corpus, cases)


if __name__ == "__main__":
    main()
