"""The trainer beside word BPE: its time and memory, how they grow, and the tokens it saves.

Each timed run is a process of its own that reads the same files. In full, the parts take a few
minutes each; `--only` picks some, and `--quick` uses one small domain.
"""

import gzip
import os
import random
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from itertools import accumulate, product
from pathlib import Path

import common
from lengthmax import Tokenizer, train

SMALL_SIZES = (500, 1000, 2000, 4000)
OTHER_SETTINGS = ({"refine_rounds": 0}, {"rule": "fewest"})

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


def ours(files: list[Path], size: int, threads: int, *flags: object) -> Run:
    with tempfile.TemporaryDirectory(dir=common.WORK) as folder:
        output = Path(folder, "vocab.json")
        command = ["-m", "lengthmax", "train", *files, "--vocab-size", size, "--output", output]
        run = measured(*command, "--threads", threads, *flags)
        tokenizer = Tokenizer.load(output)
    assert (tokenizer.id, tokenizer.vocab_size) == (run.answer, size)
    return run


def speed(corpus: Path, domain: str, size: int, rounds: int) -> None:
    files = common.corpus_files(corpus, "train", domain)
    trainers = {
        "word BPE (tokenizers), 2 threads": lambda: measured(
            "-c", TRAIN_BPE, size, *files, RAYON_NUM_THREADS="2"
        ),
        "`--refine-rounds 0`, 2 threads": lambda: ours(files, size, 2, "--refine-rounds", 0),
        "default, 2 threads": lambda: ours(files, size, 2),
        "default, 1 thread": lambda: ours(files, size, 1),
    }
    # They take turns, and each one's median run counts.
    turns = [[run() for run in trainers.values()] for _ in range(rounds)]
    medians = (
        sorted(it, key=lambda run: run.seconds)[rounds // 2] for it in zip(*turns, strict=True)
    )
    runs = dict(zip(trainers, medians, strict=True))
    bpe, _, two, one = runs.values()
    assert int(bpe.answer) == size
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
            run = ours([plain] * copies, size, 2)
            megabytes = copies * plain.stat().st_size / 1e6
            figures = (megabytes, run.seconds, 1000 * run.seconds / megabytes, run.peak_mb)
            rows.append([f"{copies}x", *(f"{figure:,.0f}" for figure in figures)])
    header = ["corpus", "MB", "seconds", "seconds a GB", "peak MB"]
    common.print_table(f"Training {size:,} tokens on copies of {domain}", header, rows)


def compression(corpus: Path, quick: bool) -> None:
    import tokenizers

    # The training text, the dev text, the size and the settings.
    cases = [("english", "english", size, {}) for size in common.RECORDED_TOKENS]
    cases += [("english", "english", 50_000, settings) for settings in OTHER_SETTINGS]
    for domain in ("code", "multilingual"):  # They have too little text to fill more than 32,000.
        cases += [(domain, domain, 32_000, {}), ("english", domain, 50_000, {})]
    rows = []
    for trained_on, tested_on, size, settings in [("news", "news", 5_000, {})] if quick else cases:
        tokenizer = common.trained(corpus, trained_on, size, **settings)
        dev = common.documents(corpus, "dev", tested_on)
        ids = tokenizer.encode_batch_to_numpy(dev).ids
        assert tokenizer.decode(ids) == "".join(dev)
        bpe = tokenizers.Tokenizer.from_file(str(common.word_bpe(corpus, trained_on, size)))
        word = sum(map(len, bpe.encode_batch_fast(dev, add_special_tokens=False)))
        cross_word = common.recorded_cross_word_tokens(size, word)
        rows.append(
            [
                tested_on,
                f"{trained_on}, {size:,}",
                ", ".join(f"`{name}={value}`" for name, value in settings.items()) or "default",
                f"{len(ids):,}",
                f"{1 - len(ids) / word:.1%}",
                f"{1 - len(ids) / cross_word:.1%}" if cross_word else "",
            ]
        )
    header = ["dev", "vocabulary", "settings", "tokens", "below word BPE", "below cross-word BPE"]
    common.print_table("Compression", header, rows)


def small_corpora(corpus: Path) -> None:
    """The first 4,000 characters of documents from all over a domain, tested on its dev set."""
    from lengthmax.evaluation.baselines import train_bpe

    rows = []
    for domain, kilobytes in product(("news", "code", "multilingual"), (25, 100)):
        documents = common.documents(corpus, "train", domain)
        random.Random(0).shuffle(documents)
        starts = [text[:4000] for text in documents]
        ends = accumulate(len(text.encode()) for text in starts)
        texts = [text for text, end in zip(starts, ends, strict=True) if end <= kilobytes * 1000]
        dev, cells = common.documents(corpus, "dev", domain), []
        for size in SMALL_SIZES:
            baseline = sum(map(len, train_bpe(texts, size).encode_batch(dev)))
            trained = (
                train(texts=texts, vocab_size=size, min_documents=least, on_warning=lambda _: None)
                for least in (1, 2)
            )
            cells.append(
                " / ".join(f"{sum(map(it.count, dev)) / baseline - 1:+.1%}" for it in trained)
            )
        rows.append([f"{domain}, {kilobytes} KB", *cells])
    title = "Dev tokens against word BPE, by default / with `--min-documents 2`"
    common.print_table(title, ["trained on", *(f"{size:,}" for size in SMALL_SIZES)], rows)


def scanner(corpus: Path, domain: str, size: int) -> None:
    texts = map(str.encode, common.documents(corpus, "dev", domain))
    rows = common.compare_automata("scanners", common.trained_path(corpus, domain, size), texts)
    title = "The longest token at every position of dev, on one core, with identical answers"
    common.print_table(title, ["automaton", "MB/s", "ms to build"], rows)


def main() -> None:
    # Speed and scaling come first: a child's peak memory starts from that of its parent.
    parts = {
        "speed": lambda: speed(args.corpus, domain, size, rounds=1 if args.quick else 3),
        "scaling": lambda: scaling(args.corpus, domain, size),
        "compression": lambda: compression(args.corpus, args.quick),
        "small": lambda: small_corpora(args.corpus),
        "scanner": lambda: scanner(args.corpus, domain, size),
    }
    args = common.Parser(__doc__, parts).parse_args()
    domain, size = ("news", 5_000) if args.quick else ("english", 50_000)
    common.WORK.mkdir(exist_ok=True)
    print(common.machine())
    for name, run in parts.items():
        if name in args.only:
            run()


if __name__ == "__main__":
    main()
