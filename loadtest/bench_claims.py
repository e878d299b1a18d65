"""Set each intrinsic claim of the Length-MAX paper beside what is measured here.

Every tokenizer is trained on train/ and measured on dev/ by the code behind `lengthmax eval`,
which also checks that each document decodes to itself. Trained vocabularies are cached.
"""

import pickle
from collections.abc import Iterable
from dataclasses import astuple
from functools import cache
from pathlib import Path

import numpy as np

import common
from lengthmax.corpus import Corpus
from lengthmax.evaluation import LengthmaxSubject, Subject, evaluate
from lengthmax.evaluation.baselines import train_baseline
from lengthmax.evaluation.peers import load_peer
from lengthmax.evaluation.report import Result
from result_cache import baseline_code, baseline_versions, cached

SIZES = (10_000, 32_000, 50_000, 64_000, 100_000)
WORD_SEPARATED_SIZES = (10_000, 50_000, 100_000)
PAPER_SIZE = 50_000

OURS = {
    "lengthmax": {},
    "word-separated": {"word_separated": True},
    "paper's loop": {"score": "bytes", "refine_rounds": 0},
}

# The paper's savings against word BPE; against cross-word BPE; and word-separated against word BPE.
# The last two come from its table of word-separated variants, whose 30k stands in for 32k.
PAPER_SAVINGS = {
    10_000: ("14-18%", "15.8%", "16.6%"),
    32_000: ("14-18%", "9.0%", ""),
    50_000: ("14-18%", "16.3%", "15.2%"),
    64_000: ("13.0%", "", ""),
    100_000: ("9.8%", "", ""),
}

# Run among the peers, whose tokenizers 1.0 gets through the training text ten times as fast.
BPE_VOCABULARY_USE = """
import sys, common, tokenizers
bpe = tokenizers.Tokenizer.from_file(sys.argv[2]).compile()
used = set()
for text in common.documents(common.Path(sys.argv[1]), "train"):
    used.update(bpe.encode(text).ids)
print(sum(id >= 256 for id in used) / (bpe.get_vocab_size() - 256))
"""


class Bench:
    def __init__(self, corpus: Path, recount_cross_word: bool) -> None:
        self.corpus = corpus
        self.recount_cross_word = recount_cross_word
        self.result = cache(self._result)

    def subject(self, kind: str, size: int) -> Subject:
        if kind in OURS:
            ours = common.trained(self.corpus, "english", size, **OURS[kind])
            return LengthmaxSubject(kind, ours)
        if kind.endswith("BPE"):
            cross_word = kind == "cross-word BPE"
            return load_peer(common.word_bpe(self.corpus, "english", size, cross_word=cross_word))
        inputs = common.corpus_files(self.corpus, "train")

        def train(path: Path) -> None:
            path.write_bytes(pickle.dumps(train_baseline(kind.lower(), Corpus(inputs), size)))

        files = [*inputs, *baseline_code("corpus", "evaluation")]
        path = cached(f"{kind}-{size}.pickle", train, files, baseline_versions())
        return pickle.loads(path.read_bytes())

    def _result(self, kind: str, size: int) -> Result:
        text = Corpus(common.corpus_files(self.corpus, "dev"))
        noise_rate = 0.03 if size == PAPER_SIZE else 0
        subject = self.subject(kind, size)
        [result] = evaluate(text, [subject], noise_rate=noise_rate, ngram_order=0).tokenizers
        if not result.lossless and kind not in ("WordPiece", "SentencePiece"):
            raise SystemExit(f"{kind} at {size} does not decode to the text it was given")
        return result

    def tokens(self, kind: str, size: int) -> int | None:
        if kind != "cross-word BPE" or self.recount_cross_word:
            return self.result(kind, size).total.tokens
        return common.recorded_cross_word_tokens(size, self.tokens("word BPE", size))

    def training_use(self, kind: str, size: int) -> float:
        """The share of learned tokens that occur in the training text."""
        if kind == "word BPE":
            bpe = common.word_bpe(self.corpus, "english", size)
            command = ("-c", BPE_VOCABULARY_USE, self.corpus.resolve(), bpe)
            run = common.run_with_peers(*command, cwd=Path(__file__).parent, capture_output=True)
            return float(run.stdout)
        ours = common.trained(self.corpus, "english", size, **OURS[kind])
        ids = ours.encode_batch_to_numpy(common.documents(self.corpus, "train")).ids
        uses = np.bincount(ids, minlength=ours.vocab_size)[-len(ours.learned_tokens()) :]
        return np.count_nonzero(uses) / len(uses)


def saving(ours: int | None, theirs: int | None) -> str:
    return f"{1 - ours / theirs:.1%}" if ours and theirs else "-"


def by_size(bench: Bench, sizes: Iterable[int]) -> None:
    counts, savings = [], []
    for size in sizes:
        kinds = ("word BPE", "cross-word BPE", "lengthmax", "word-separated")
        word, cross, ours = (bench.tokens(kind, size) for kind in kinds[:3])
        separated = bench.tokens(kinds[3], size) if size in WORD_SEPARATED_SIZES else None
        row = word, cross, ours, separated
        counts.append([f"{size:,}", *(f"{count:,}" if count else "-" for count in row)])
        measured = (saving(ours, word), saving(ours, cross), saving(separated, word))
        pairs = zip(measured, PAPER_SAVINGS[size], strict=True)
        cells = [f"{here} (paper {claim})" if claim else here for here, claim in pairs]
        savings.append([f"{size:,}", *cells, saving(separated, cross)])
    common.print_table("Tokens on English dev", ["vocabulary", *kinds], counts)
    header = [f"{ours} against {bpe}" for ours in kinds[2:] for bpe in kinds[:2]]
    common.print_table("Tokens saved on English dev", ["vocabulary", *header], savings)


def by_domain(bench: Bench, sizes: Iterable[int]) -> None:
    def saved(file: Path, kind: str, size: int) -> str:
        results = bench.result(kind, size), bench.result("word BPE", size)
        return saving(*(result.by_file[str(file)].tokens for result in results))

    rows = []
    for path in common.corpus_files(bench.corpus, "dev"):
        cells = [
            saved(path, "lengthmax", size)
            + (f" ({saved(path, 'word-separated', size)})" if size in WORD_SEPARATED_SIZES else "")
            for size in sizes
        ]
        rows.append([path.name.split(".")[0], *cells])
    common.print_table(
        "Tokens saved against word BPE by domain, trained on English (word-separated in brackets)",
        ["domain", *(f"{size:,}" for size in sizes)],
        rows,
    )


def against_every_baseline(bench: Bench, baselines: list[str]) -> None:
    ours = [bench.tokens(kind, PAPER_SIZE) for kind in ("lengthmax", "paper's loop")]
    rows = [
        [kind, f"{theirs:,}", *(saving(tokens, theirs) for tokens in ours)]
        for kind in baselines
        if (theirs := bench.tokens(kind, PAPER_SIZE))
    ]
    common.print_table(
        f"Tokens saved at {PAPER_SIZE:,} by lengthmax ({ours[0]:,} tokens) and by the paper's loop "
        f"alone ({ours[1]:,})",
        ["baseline", "tokens", "lengthmax", "paper's loop"],
        rows,
    )


def other_measures(bench: Bench, *, quick: bool) -> None:
    def composition(result: Result) -> str:
        return " / ".join(f"{100 * share:.1f}" for share in astuple(result.composition_of_entries))

    # Each measure, the paper's figures for BPE and for Length-MAX, and how to show ours.
    measures = [
        ("tokens per character", "0.415", "0.353", "{.total.tokens_per_character:.4f}".format),
        ("vocabulary used on dev", "-", "-", "{.vocabulary_use:.1%}".format),
        ("coverage", "98.95%", "99.62%", "{.fallback.coverage:.3%}".format),
        ("OOV (byte fallback)", "0.15%", "0.12%", "{.fallback.byte_fallback_rate:.3%}".format),
        ("OOV, 3% noise", "4.9%", "4.3%", "{.noise.fallback.byte_fallback_rate:.3%}".format),
        ("more tokens, 3% noise", "-", "-", "{.noise.token_increase:+.1%}".format),
        ("tokens, 3% noise", "-", "-", "{.noise.tokens:,}".format),
        (
            "words / multi-word / fragments / other, %",
            "45.6 / 0.0 / 44.0 / 9.5",
            "31.7 / 38.4 / 24.1 / 5.8",
            composition,
        ),
        ("Zipf exponent", "1.08", "0.95", "{.zipf.exponent:.2f}".format),
        ("Zipf R²", "0.909", "0.941", "{.zipf.r_squared:.3f}".format),
        ("variance of top 50", "8.7e-05", "1.0e-06", "{.top_50_variance:.1e}".format),
    ]
    kinds = ["word BPE", "lengthmax", "word-separated", "paper's loop"]
    rows = [
        [name, *paper, *(show(bench.result(kind, PAPER_SIZE)) for kind in kinds)]
        for name, *paper, show in measures
    ]
    for size, paper in () if quick else ((10_000, ["82.1%", "99.7%"]), (PAPER_SIZE, ["-", "-"])):
        uses = [f"{bench.training_use(kind, size):.1%}" for kind in kinds[:3]]
        rows.append([f"learned tokens used on train, {size:,}", *paper, *uses, "-"])
    common.print_table(
        f"The other measures: English dev, {PAPER_SIZE:,} tokens",
        ["measure", "paper: BPE", "paper: Length-MAX", *kinds],
        rows,
    )


def main() -> None:
    parser = common.Parser(__doc__, times_engine=False)
    parser.add_argument(
        "--cross-word",
        action="store_true",
        help="train cross-word BPE (20 minutes, 5 GB) rather than use its recorded counts",
    )
    options = parser.parse_args()
    bench = Bench(options.corpus, options.cross_word)
    sizes = (PAPER_SIZE,) if options.quick else SIZES
    slow_baselines = [] if options.quick else ["WordPiece", "SentencePiece"]

    by_size(bench, sizes)
    by_domain(bench, sizes)
    against_every_baseline(bench, ["word BPE", *slow_baselines, "cross-word BPE"])
    other_measures(bench, quick=options.quick)


if __name__ == "__main__":
    main()
