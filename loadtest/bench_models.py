"""Vocabularies for models: the model preset beside the default and word BPE.

The trial runs only with `--only trial`, and needs PyTorch: run it with
.venv-models/bin/python, after `make models`.
"""

import os
from dataclasses import replace
from pathlib import Path

import bench_encode
import common
import encoders
from lengthmax import Tokenizer, _engine
from lengthmax.corpus import Corpus
from lengthmax.evaluation import LengthmaxSubject, Subject, evaluate
from lengthmax.evaluation.peers import load_peer
from lengthmax.trial import SIZES, run_trial
from lengthmax.trial.presentation import summary, tables
from result_cache import PACKAGE, cached

LARGE, SMALL = 50_000, 4096
PRESET = {"`--preset model`": {"preset": "model"}}
OURS = {**PRESET, "default": {}}
PARTS = {
    "`--split-joins`": {"split_joins": True},
    "`--split-joins --rule words`": {"split_joins": True, "rule": "words"},
    "`--preset model --split-digits`": {"preset": "model", "split_digits": True},
    "`--preset model --word-separated`": {"preset": "model", "word_separated": True},
}
TRIAL = replace(SIZES["tiny"], flops=1.2e13, held_out_bytes=500_000)


def subjects(corpus: Path, domain: str, size: int, ours: dict[str, dict]) -> list[Subject]:
    """Word BPE comes first."""
    bpe = load_peer(common.word_bpe(corpus, domain, size))
    bpe.name = "word BPE"
    trained = {name: common.trained(corpus, domain, size, **how) for name, how in ours.items()}
    return [bpe, *(LengthmaxSubject(name, tokenizer) for name, tokenizer in trained.items())]


def split(corpus: Path, name: str, domain: str) -> Corpus:
    return Corpus(common.corpus_files(corpus, name, domain))


def counts(corpus: Path, quick: bool) -> None:
    compared, rows = subjects(corpus, "english", LARGE, OURS), []
    dev = split(corpus, "dev", "english")
    results = evaluate(dev, compared, noise_rate=0, ngram_order=0).tokenizers
    for result in results:
        if not result.lossless:
            raise SystemExit(f"{result.name} does not decode to the text it was given")
        tokens, joins, words = result.total.tokens, result.joins, result.cut_words
        saved = 1 - tokens / results[0].total.tokens
        shares = saved, joins.broken / joins.tried, words.cutting / max(words.multi_word_tokens, 1)
        rows.append([result.name, f"{tokens:,}", *(f"{share:.1%}" for share in shares)])
    header = ["tokenizer", "dev tokens", "below word BPE", "joins broken", "words cut"]
    common.print_table(f"Tokens, joins and cut words on English, {LARGE:,} tokens", header, rows)


def ngram(corpus: Path, quick: bool) -> None:
    compared = subjects(corpus, "prose", SMALL, OURS if quick else OURS | PARTS)
    dev, training = (split(corpus, name, "prose") for name in ("dev", "train"))
    results = evaluate(dev, compared, noise_rate=0, training=training).tokenizers
    bits = [result.ngram.bits_per_byte for result in results]
    common.print_table(
        f"Kneser-Ney 4-gram on prose, {SMALL:,} tokens",
        ["tokenizer", "dev tokens", "bits per byte", "against word BPE"],
        [
            [result.name, f"{result.total.tokens:,}", f"{own:.4f}", f"{own / bits[0] - 1:+.2%}"]
            for result, own in zip(results, bits, strict=True)
        ],
    )


def speed(corpus: Path, quick: bool) -> None:
    """The same tokens under each rule."""
    bench = bench_encode.Bench(corpus, rounds=3 if quick else 9)
    words = common.trained_path(corpus, "english", LARGE, preset="model")
    tokens = Tokenizer.load(words).learned_tokens()
    longest = cached("longest.json", lambda path: Tokenizer.from_tokens(tokens).save(path), [words])
    rows = []
    for instructions in _engine.instruction_sets():
        os.environ["LENGTHMAX_SIMD"] = instructions
        for domain in bench_encode.DOMAINS:
            loaders = {
                "longest": lambda: encoders.lengthmax(longest),
                "words": lambda: encoders.lengthmax(words),
            }
            warm_up = bench_encode.slices(bench.text("train", domain), 2_000, 1_000_000)
            with common.pinned(1):
                theirs, ours = bench.best_speeds(
                    loaders, "array", bench.text("dev", domain), warm_up
                ).values()
            rows.append(
                [instructions, domain, f"{theirs:.0f}", f"{ours:.0f}", f"{ours / theirs:.2f}"]
            )
    header = ["instructions", "text", "`longest`, MB/s", "`words`, MB/s", "ratio"]
    common.print_table("Encoding from Python, one core", header, rows)


def trial_folder() -> Path:
    """A trial tells other text and tokenizers by itself, but not other code."""
    code = sorted((PACKAGE / "trial").glob("*.py"))
    return cached("trial", lambda path: path.mkdir(), code)


def trial(corpus: Path, quick: bool) -> None:
    findings = run_trial(
        split(corpus, "train", "prose"),
        subjects(corpus, "prose", SMALL, PRESET),
        SIZES["tiny"] if quick else TRIAL,
        checkpoint_dir=trial_folder(),
        held_out=split(corpus, "dev", "prose"),
        baseline=False,
        on_notice=print,
    )
    print(summary(findings))
    for table in tables(findings).values():
        common.print_table(table.title, table.header, table.rows)


SECTIONS = {section.__name__: section for section in (counts, ngram, speed, trial)}


def main() -> None:
    parser = common.Parser(__doc__, SECTIONS)
    parser.set_defaults(only=["counts", "ngram", "speed"])
    options = parser.parse_args()
    print(common.machine())
    for name in options.only:
        SECTIONS[name](options.corpus, options.quick)


if __name__ == "__main__":
    main()
