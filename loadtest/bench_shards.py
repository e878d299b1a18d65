"""`tokenize-corpus` beside gigatoken's `encode_files`, from JSON Lines to ids saved on disk.

Each run is a fresh process on all cores, so no cache survives from one to the next. "Work" leaves
out the interpreter's start and the loading of the vocabulary; "process" is everything.
"""

import json
import os
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice, pairwise
from pathlib import Path

import numpy as np

import common
from lengthmax import Tokenizer

CHECK_EVERY = 50
ENCODED_LINES = 40_000
BATCH_LINES = 400  # About the megabyte that the job encodes at a time.
PROGRAMS = ("lengthmax", "gigatoken", "gigatoken-unsynced")


def run_lengthmax(source: str, vocab: str, output: Path) -> Callable[[], object]:
    from lengthmax.corpus import Corpus
    from lengthmax.sharding import tokenize_corpus

    tokenizer = Tokenizer.load(vocab)
    return lambda: tokenize_corpus(Corpus(source), tokenizer, output)


def run_gigatoken(source: str, vocab: str, output: Path, *, sync: bool) -> Callable[[], object]:
    """Saves uint16 ids and an index, as we do, but no separators and no checksums."""
    import awkward
    import gigatoken

    tokenizer = gigatoken.Tokenizer(vocab)

    def work() -> None:
        rows = awkward.to_layout(tokenizer.encode_files(gigatoken.JsonlFileSource([source])))
        output.mkdir()
        ids = np.asarray(rows.content.data)
        with (output / "all.bin").open("wb") as file:
            for start in range(0, len(ids), 1 << 20):
                file.write(ids[start : start + (1 << 20)].astype(np.uint16))
            np.asarray(rows.offsets.data, np.uint64).tofile(output / "all.idx")
            if sync:
                file.flush()
                os.fsync(file.fileno())

    return work


def child(name: str, source: str, vocab: str, output: str) -> None:
    if name == "lengthmax":
        work = run_lengthmax(source, vocab, Path(output))
    else:
        work = run_gigatoken(source, vocab, Path(output), sync=name == "gigatoken")
    began = time.perf_counter()
    work()
    seconds = time.perf_counter() - began
    # Not ru_maxrss, which starts from the parent's.
    peak = Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
    print(json.dumps({"work": seconds, "memory": int(peak) * 1024}))


def measure(name: str, source: Path, vocab: Path, output: Path) -> dict[str, float]:
    shutil.rmtree(output, ignore_errors=True)
    os.sync()
    command = [__file__, "--child", name, source, vocab, output]
    began = time.perf_counter()
    if name == "lengthmax":
        result = subprocess.run([sys.executable, *command], stdout=subprocess.PIPE, check=True)
    else:
        result = common.run_with_peers(*command, stdout=subprocess.PIPE)
    return {"process": time.perf_counter() - began, **json.loads(result.stdout)}


def encoding_rates(tokenizer: Tokenizer, source: Path) -> dict[str, float]:
    """Bytes of the file a second, if one core had only to encode its documents."""
    with source.open("rb") as file:
        lines = list(islice(file, ENCODED_LINES))
    texts = [json.loads(line)["text"].encode() for line in lines]
    batches = [texts[at : at + BATCH_LINES] for at in range(0, len(texts), BATCH_LINES)]

    size, in_batches = sum(map(len, lines)), partial(tokenizer.encode_batch_to_numpy, threads=1)
    return {
        "one by one": size / common.seconds_for(tokenizer.encode_to_numpy, texts),
        "in batches": size / common.seconds_for(in_batches, batches),
    }


def saved_documents(folder: Path) -> Iterator[np.ndarray]:
    for path in sorted(folder.glob("*.bin")):
        ids = np.asarray(np.memmap(path, np.uint16, "r"))
        index = np.fromfile(path.with_suffix(".idx"), np.uint64).tolist()
        yield from (ids[start:stop] for start, stop in pairwise(index))


def check(source: Path, folder: Path, decode: Callable[[np.ndarray], str]) -> int:
    """Every document is there and a spread of them decode to their text. Returns the tokens."""
    with source.open("rb") as lines:
        pairs = zip(lines, saved_documents(folder), strict=True)
        for line, ids in islice(pairs, 0, None, CHECK_EVERY):
            if decode(ids) != json.loads(line)["text"]:
                sys.exit(f"{folder} does not hold the text of {source}")
    return sum(path.stat().st_size for path in folder.glob("*.bin")) // 2


def main() -> None:
    import tokenizers

    options = common.Parser(__doc__).parse_args()
    source, repeats = common.repeated_corpus(options.corpus, 2 * 10**8 if options.quick else 10**9)
    ours_path = common.trained_path(options.corpus, "english", 50_000)
    ours = Tokenizer.load(ours_path)
    bpe_path = common.word_bpe(options.corpus)
    bpe = tokenizers.Tokenizer.from_file(str(bpe_path))
    decoders = {
        True: lambda ids: ours.decode(ids[:-1]),
        False: lambda ids: bpe.decode(ids.tolist()),
    }

    output, runs, tokens = common.WORK / "shards", {name: [] for name in PROGRAMS}, {}
    rates = []
    for _ in range(2 if options.quick else 5):
        rates.append(encoding_rates(ours, source))
        for name in PROGRAMS:
            is_ours = name == "lengthmax"
            runs[name].append(measure(name, source, ours_path if is_ours else bpe_path, output))
            if name not in tokens:
                tokens[name] = check(source, output, decoders[is_ours])
    shutil.rmtree(output)

    size = source.stat().st_size
    medians = {
        name: {key: statistics.median(run[key] for run in results) for key in results[0]}
        for name, results in runs.items()
    }
    common.print_table(
        f"{size / 1e6:,.0f} MB of JSON Lines (each document {repeats:.1f} times), medians,"
        f" on {common.machine()}",
        ["", "work s", "MB/s", "our speed-up", "process s", "our speed-up", "peak MB", "tokens"],
        [
            [
                name,
                f"{median['work']:.2f}",
                f"{size / 1e6 / median['work']:.0f}",
                f"{median['work'] / medians['lengthmax']['work']:.2f}x",
                f"{median['process']:.2f}",
                f"{median['process'] / medians['lengthmax']['process']:.2f}x",
                f"{median['memory'] / 1e6:,.0f}",
                f"{tokens[name]:,}",
            ]
            for name, median in medians.items()
        ],
    )
    cores = len(os.sched_getaffinity(0))
    for way in rates[0]:
        alone = [rate[way] for rate in rates]
        share = common.ratio_cell((size / run["work"] / cores for run in runs["lengthmax"]), alone)
        print(
            f"One core encodes {statistics.median(alone) / 1e6:.0f} MB/s, {way}."
            f" The job runs at {share} of {cores} times that."
        )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        child(*sys.argv[2:])
    else:
        main()
