"""Phrases on top of a model's tokenizer: the tokens that they save, and what they cost in speed."""

import gc
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

import common
import lengthmax
from lengthmax import Tokenizer

DOMAINS = ("speeches", "news", "reviews", "technical", "code", "multilingual")
SIZES = (512, 2048, 8192)
USUAL_SIZE = 2048
SHORT_CHARACTERS = 1000


def learned(base: Tokenizer, corpus: Path, domain: str, phrases: int) -> tuple[Tokenizer, float]:
    files, start = common.corpus_files(corpus, "train", domain), time.perf_counter()
    tok = lengthmax.train(files, extend=base, vocab_size=base.vocab_size + phrases)
    return tok, time.perf_counter() - start


def savings(base: Tokenizer, corpus: Path, quick: bool) -> dict[int, Tokenizer]:
    """Returns the vocabularies that were learned from speeches, by their phrases."""
    dev = {domain: common.documents(corpus, "dev", domain) for domain in DOMAINS}
    own = {domain: base.encode_batch_to_numpy(texts).ids.tolist() for domain, texts in dev.items()}
    runs = [("speeches", size) for size in SIZES]
    runs += [] if quick else [(domain, USUAL_SIZE) for domain in DOMAINS[1:]]
    rows, of_speeches = [], {}
    for source, size in runs:
        tok, seconds = learned(base, corpus, source, size)
        saved = []
        for domain, texts in dev.items():
            ids = tok.encode_batch_to_numpy(texts).ids
            if tok.expand(ids) != own[domain]:
                raise SystemExit(f"the phrases do not expand to the model's ids on {domain}")
            saved.append(f"{1 - len(ids) / len(own[domain]):.1%}")
        rows.append([source, f"{size:,}", *saved, f"{seconds:.0f} s"])
        if source == "speeches":
            of_speeches[size] = tok
    common.print_table(
        "Tokens saved on dev", ["learned from", "phrases", *DOMAINS, "training"], rows
    )
    return of_speeches


def seconds(encode: Callable[[str], object], texts: list[str]) -> float:
    gc.collect()
    return common.seconds_for(encode, texts)


def speed(vocabularies: dict[int, Tokenizer], corpus: Path, quick: bool) -> None:
    """The two take turns. A cold run is the first of a tokenizer, whose word cache is empty."""
    whole = common.documents(corpus, "dev", "speeches")
    joined = "".join(whole)
    short = [joined[at : at + SHORT_CHARACTERS] for at in range(0, len(joined), SHORT_CHARACTERS)]
    inputs = {
        "speeches": whole,
        "1 KB of them": short,
        "code": common.documents(corpus, "dev", "code"),
    }
    rows = []
    for size in (USUAL_SIZE, SIZES[-1]):
        tok = vocabularies[size]
        for name, texts in inputs.items():
            megabytes, cold, warm = sum(len(text.encode()) for text in texts) / 1e6, [], []
            for _ in range(3 if quick else 15):
                pair = [tok.with_phrases([]), tok.with_phrases(tok.phrases)]
                times = [[seconds(it.encode_to_numpy, texts) for _ in range(2)] for it in pair]
                for runs, both in zip((cold, warm), zip(*times, strict=True), strict=True):
                    runs.append(both)
            cells = [
                f"{median(own / ours for own, ours in runs):.2f}x of "
                f"{megabytes / median(own for own, _ in runs):.0f} MB/s"
                for runs in (cold, warm)
            ]
            rows.append([f"{size:,}", name, *cells])
    common.print_table("Encoding, against the base", ["phrases", "text", "cold", "warm"], rows)


def main() -> None:
    parser = common.Parser(__doc__)
    parser.add_argument("--model", type=Path, required=True, help="a model's folder")
    options = parser.parse_args()
    print(common.machine())
    vocabularies = savings(Tokenizer.load(options.model), options.corpus, options.quick)
    with common.pinned(1):
        speed(vocabularies, options.corpus, options.quick)


if __name__ == "__main__":
    main()
