"""What a model's own tokenizer costs to load and to hold, each in a process of its own."""

import multiprocessing
import tempfile
import time
from pathlib import Path

import psutil

import common
from lengthmax import Tokenizer


def cost(vocabulary: Path, texts: list[str]) -> tuple[float, int, int]:
    """Seconds to load, the growth of resident memory once `texts` are encoded, and their tokens."""
    process = psutil.Process()
    before, start = process.memory_info().rss, time.perf_counter()
    tokenizer = Tokenizer.load(vocabulary)
    seconds = time.perf_counter() - start
    tokens = sum(map(tokenizer.count, texts))
    return seconds, process.memory_info().rss - before, tokens


def main() -> None:
    parser = common.Parser(__doc__)
    parser.add_argument("models", type=Path, nargs="+", help="models' folders")
    options = parser.parse_args()
    texts = common.documents(options.corpus, "dev")[:: 10 if options.quick else 1]
    rows = []
    for model in options.models:
        tokenizer = Tokenizer.load(model)
        # A server holds the vocabulary file, not the folder.
        with (
            tempfile.TemporaryDirectory() as folder,
            multiprocessing.get_context("spawn").Pool(1) as fresh,
        ):
            tokenizer.save(vocabulary := Path(folder, "vocabulary.json"))
            seconds, grown, tokens = fresh.apply(cost, (vocabulary, texts))
        if tokens != sum(map(tokenizer.count, texts)):
            raise SystemExit(f"the file of {model} gives other tokens than its folder")
        rows.append(
            [model.name, f"{tokenizer.vocab_size:,}", f"{seconds:.1f}", f"{grown / 1e6:.0f}"]
        )
    title = f"Holding a model's tokenizer, on {common.machine()}"
    common.print_table(title, ["model", "tokens", "load, s", "memory, MB"], rows)


if __name__ == "__main__":
    main()
