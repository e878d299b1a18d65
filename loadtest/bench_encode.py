"""Encoding, decoding and loading, beside gigatoken, fastokens, tokenizers 1.0, tokie and tiktoken.

Every library has a 50,000-token vocabulary trained on the same text. Several peers cache the words
they meet, so each timing uses a fresh instance, warmed on other text, and sees its text once.
"""

import gc
import os
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import common
import encoders
from encoders import PEERS, Encoder
from lengthmax import Tokenizer, _engine

VOCAB_SIZE = 50_000
DOMAINS = ("english", "code", "multilingual")
SIZES = {"100 B": 100, "1 KB": 1_000, "32 KB": 32_000, "10 MB": 10_000_000}
METHODS = {
    "array": "array",
    "list": "list",
    "batch_array": "batch, array",
    "batch_list": "batch, list",
}
WARM_UP_BYTES = 500_000
CELL_BYTES = 800_000
BATCH_BYTES = 256_000

Loader = Callable[[], Encoder]


@dataclass(frozen=True)
class Bench:
    corpus: Path
    rounds: int

    def ours(self, domain: str, instructions: str = "", **settings: Any) -> Loader:
        path = common.trained_path(self.corpus, domain, VOCAB_SIZE, **settings)

        def load() -> Encoder:
            os.environ["LENGTHMAX_SIMD"] = instructions
            return encoders.lengthmax(path)

        return load

    def peers(self, domain: str) -> dict[str, Loader]:
        path = common.word_bpe(self.corpus, domain, VOCAB_SIZE)
        return {peer.__name__: partial(peer, path) for peer in PEERS}

    def text(self, split: str, domain: str) -> list[bytes]:
        return [text.encode() for text in common.documents(self.corpus, split, domain)]

    def best_speeds(
        self, loaders: dict[str, Loader], method: str, texts: list[bytes], warm_up: list[bytes]
    ) -> dict[str, float]:
        """Each encoder's best MB/s. They take turns, so that noise hits all alike."""
        best = dict.fromkeys(loaders, 0.0)
        for round in range(self.rounds):
            for name, load in loaders.items():
                # A slow peer's first figure is clear enough, and repeats would take minutes.
                if round == 0 or best[name] > max(best.values()) / 10:
                    speed = time_encoding(load(), method, texts, warm_up, check=round == 0)
                    best[name] = max(best[name], speed)
        return best


def time_encoding(
    encoder: Encoder, method: str, texts: list[bytes], warm_up: list[bytes], check: bool
) -> float:
    encode, batched = getattr(encoder, method), method.startswith("batch")

    def calls(texts: list[bytes]) -> Sequence[Any]:
        # New strings, because Python keeps a string's UTF-8 once anyone has asked for it.
        strings = [text.decode() for text in texts]
        size = max(1, BATCH_BYTES * len(texts) // total(texts))
        return (
            [strings[at : at + size] for at in range(0, len(texts), size)] if batched else strings
        )

    for call in calls(warm_up):
        encode(call)
    seconds, results = timed(partial(lambda inputs: list(map(encode, inputs)), calls(texts)))
    if check:
        rows = [row for result in results for row in result] if batched else results
        for text, row in zip(texts, rows, strict=True):
            check_decoded(
                encoder.decode(row if isinstance(row, list) else encoder.as_list(row)), text
            )
    return total(texts) / seconds / 1e6


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    gc.disable()
    start = time.perf_counter()
    result = work()
    seconds = time.perf_counter() - start
    gc.enable()
    return seconds, result


def check_decoded(decoded: str | bytes, text: bytes) -> None:
    if (decoded.encode() if isinstance(decoded, str) else decoded) != text:
        sys.exit("An encoder's ids do not decode to the text.")


def total(texts: Iterable[bytes]) -> int:
    return sum(map(len, texts))


def slices(texts: list[bytes], size: int, amount: int) -> list[bytes]:
    """About `amount` bytes in pieces of `size`, taken evenly from all over `texts`."""
    whole = b"\n".join(texts)
    count = max(1, min(amount, len(whole)) // size)
    starts = (index * (len(whole) // count) for index in range(count))
    return [whole[start : start + size].decode(errors="ignore").encode() for start in starts]


def documents(bench: Bench) -> None:
    loaders = {
        f"lengthmax, {name}": bench.ours("english", name) for name in _engine.instruction_sets()
    }
    loaders["lengthmax, `fewest` rule"] = bench.ours("english", rule="fewest")
    loaders |= bench.peers("english")
    warm_up = slices(bench.text("train", "english"), 2_000, 4 * WARM_UP_BYTES)
    speeds = bench.best_speeds(loaders, "array", bench.text("dev", "english"), warm_up)
    common.print_table(
        "English dev, document by document into arrays, one core:",
        ["encoder", "MB/s", "x gigatoken"],
        [[name, f"{it:.0f}", f"{it / speeds['gigatoken']:.2f}"] for name, it in speeds.items()],
    )


def sizes(bench: Bench) -> None:
    for domain in DOMAINS:
        loaders = {"lengthmax": bench.ours(domain)} | bench.peers(domain)
        train, dev = bench.text("train", domain), bench.text("dev", domain)
        warm_up, rows = slices(train[:1000], 1_000, WARM_UP_BYTES), []
        for label, size in SIZES.items():
            # Only with training text is there enough for the largest size.
            texts = slices(dev if size < total(dev) else dev + train[::-1], size, CELL_BYTES)
            for method, call in METHODS.items():
                ours, *peers = bench.best_speeds(loaders, method, texts, warm_up).values()
                speeds = (f"{speed:.0f}" for speed in (ours, *peers))
                rows.append([label, call, *speeds, f"{ours / max(peers):.2f}"])
        common.print_table(
            f"{domain}, MB/s on one core:", ["text", "call", *loaders, "x best peer"], rows
        )


def threads(bench: Bench) -> None:
    texts, rows = bench.text("dev", "english") + bench.text("train", "english")[::8], []
    whole = b"\n".join(texts)
    megabytes = len(whole) / 1e6
    for rule in ("longest", "fewest"):
        settings = {} if rule == "longest" else {"rule": rule}
        tok = common.trained(bench.corpus, "english", VOCAB_SIZE, **settings)
        work = {
            "a batch": lambda threads, tok=tok: tok.encode_batch_to_numpy(texts, threads).ids,
            "one text": lambda threads, tok=tok: tok.encode_to_numpy(whole, threads=threads),
        }
        for name, encode in work.items():
            if encode(1).tobytes() != encode(2).tobytes():
                sys.exit("Two threads gave other ids than one.")
            # Two unrelated calls at once show what a second core is worth on this machine.
            ways = (partial(encode, 1), partial(encode, 2), partial(twice_at_once, encode))
            runs = [[timed(way)[0] for way in ways] for _ in range(4 * bench.rounds)]
            speeds = (f"{megabytes / median(run[way] for run in runs):.0f}" for way in (0, 1))
            ratio = median(one / two for one, two, _ in runs)
            ceiling = median(2 * one / both for one, _, both in runs)
            rows.append([rule, name, *speeds, f"{ratio:.2f}", f"{ceiling:.2f}"])
    header = ["rule", "input", "1 thread", "2 threads", "ratio", "ratio of two unrelated calls"]
    common.print_table(f"{megabytes:.0f} MB of English into an array, median MB/s:", header, rows)


def twice_at_once(encode: Callable[[int], object]) -> None:
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(encode, (1, 1)))


def decode(bench: Bench) -> None:
    texts, rows = bench.text("dev", "english"), []
    for name, load in ({"lengthmax": bench.ours("english")} | bench.peers("english")).items():
        loading = min(timed(load)[0] for _ in range(bench.rounds))
        encoder, speeds = load(), []
        for pieces in texts, [b"\n".join(texts)]:
            for encode in encoder.array, encoder.list:
                ids = [encode(piece.decode()) for piece in pieces]
                speeds.append(decoding_speed(encoder, ids, pieces, bench.rounds))
        rows.append([name, *speeds, f"{loading * 1000:.0f}"])
    header = ["documents, array", "documents, list", "one text, array", "one text, list"]
    title = "Decoding English dev on one core, MB/s, and loading the vocabulary:"
    common.print_table(title, ["library", *header, "load, ms"], rows)


def decoding_speed(encoder: Encoder, ids: list[Any], texts: list[bytes], rounds: int) -> str:
    try:
        for row, text in zip(ids, texts, strict=True):
            check_decoded(encoder.decode(row), text)
    except TypeError:
        return "lists only"
    seconds = min(timed(lambda: list(map(encoder.decode, ids)))[0] for _ in range(rounds))
    return f"{total(texts) / seconds / 1e6:.0f}"


def automata(bench: Bench) -> None:
    vocabulary = common.trained_path(bench.corpus, "english", VOCAB_SIZE)
    rows = common.compare_automata("matchers", vocabulary, bench.text("dev", "english"))
    common.print_table(
        "English dev from Rust, one vocabulary, identical ids:", ["matcher", "MB/s"], rows
    )


def binding(bench: Bench) -> None:
    """Both sides take their best of five passes with one encoder, and keep the results."""
    vocabulary = common.trained_path(bench.corpus, "english", VOCAB_SIZE)
    tok, texts = Tokenizer.load(vocabulary), bench.text("dev", "english")

    for text in texts:
        check_decoded(tok.decode_bytes(tok.encode_to_numpy(text.decode())), text)

    def from_python(prepare: Callable[[bytes], str | bytes]) -> float:
        def one_pass() -> float:
            inputs = list(map(prepare, texts))
            return timed(lambda: list(map(tok.encode_to_numpy, inputs)))[0]

        return total(texts) / min(one_pass() for _ in range(5)) / 1e6

    def from_rust() -> float:
        return float(common.compare_automata("ours", vocabulary, texts)[0][1])

    ways = {
        "Rust": from_rust,
        "Python, bytes": partial(from_python, bytes),
        "Python, str": partial(from_python, bytes.decode),
    }
    turns = [{name: way() for name, way in ways.items()} for _ in range(3 * bench.rounds)]
    rows = [
        [
            name,
            f"{median(turn[name] for turn in turns):.0f}",
            f"{median(turn[name] / turn['Rust'] for turn in turns):.2f}",
        ]
        for name in ways
    ]
    common.print_table("English dev into arrays, medians:", ["from", "MB/s", "x Rust"], rows)


def limit(bench: Bench) -> None:
    vocabulary = common.trained_path(bench.corpus, "english", VOCAB_SIZE)
    rows = common.compare_automata("limit", vocabulary, bench.text("dev", "english"))
    common.print_table("What the lookups alone would allow on English dev:", ["", "figure"], rows)


PARTS = {
    part.__name__: part for part in (documents, sizes, threads, decode, automata, binding, limit)
}


def main() -> None:
    arguments = common.Parser(__doc__, PARTS).parse_args()
    bench = Bench(arguments.corpus, rounds=2 if arguments.quick else 5)
    if Path(sys.executable) != common.peer_python():
        # Only this environment can train BPE, and only that one has the peers.
        for domain in DOMAINS if "sizes" in arguments.only else ["english"]:
            bench.ours(domain), bench.peers(domain)
        bench.ours("english", rule="fewest")
        common.run_with_peers(__file__, *sys.argv[1:])
        return
    print(f"{common.machine()}, {Tokenizer.default().instruction_set}")
    for part in arguments.only:
        with common.pinned(2 if part == "threads" else 1):
            PARTS[part](bench)


if __name__ == "__main__":
    main()
