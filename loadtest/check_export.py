"""Check every export against the real libraries, on all of a corpus's held-out text.

Every rule, in each format that has it, with a 100,000-token vocabulary. Each domain is checked
document by document, and again joined into documents of a megabyte. Exits with 1 on any difference.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import common
from lengthmax import Tokenizer
from lengthmax.export import FORMATS, export

RUNNER = Path(__file__).with_name("run_exported.py")
MEGABYTE = 1_000_000


def check(tokenizer: Tokenizer, format: str, texts: list[str]) -> tuple[int, int, float]:
    """How many texts get other ids, how many decode wrongly, and the library's MB/s."""
    python = sys.executable if format == "transformers" else common.peer_python()
    with tempfile.TemporaryDirectory() as folder:
        export(tokenizer, folder, format, on_warning=lambda _: None)  # They are about joins.
        output = subprocess.check_output(
            [python, RUNNER, format, folder], input=json.dumps(texts).encode()
        )
    answer = json.loads(output)
    expected = tokenizer.encode_batch(texts, allowed_special="all")
    return (
        sum(ours != theirs for ours, theirs in zip(expected, answer["ids"], strict=True)),
        sum(text != back for text, back in zip(texts, answer["decoded"], strict=True)),
        sum(len(text.encode()) for text in texts) / MEGABYTE / answer["seconds"],
    )


def main() -> None:
    options = common.Parser(__doc__, times_engine=False).parse_args()
    domains = sorted(path.name.split(".")[0] for path in options.corpus.glob("dev/*.jsonl.gz"))
    texts = []
    for domain in domains:
        documents = common.documents(options.corpus, "dev", domain)
        whole = "\n".join(documents)
        megabyte = (whole * (MEGABYTE // len(whole) + 1))[:MEGABYTE]
        texts += documents[:10] if options.quick else [*documents, megabyte]

    # A blend of three vocabularies, so that every domain meets long tokens of its own.
    tokens = Tokenizer.default().learned_tokens()
    if not options.quick:
        sources = [("code", 32_000), ("multilingual", 32_000), ("english", 100_000)]
        learned = [common.trained(options.corpus, *source).learned_tokens() for source in sources]
        tokens = list(dict.fromkeys([*learned[0][:10_000], *learned[1][:20_000], *learned[2]]))
    rows = []
    for rule in ("longest", "fewest", "words"):
        tokenizer = Tokenizer.from_tokens(tokens[: 100_000 - 258], rule=rule)
        for format in ["transformers"] if rule == "words" else FORMATS:
            other_ids, other_text, speed = check(tokenizer, format, texts)
            rows.append([rule, format, other_ids, other_text, f"{speed:.1f}"])

    size = sum(len(text.encode()) for text in texts) / MEGABYTE
    common.print_table(
        f"{len(texts):,} texts, {size:.1f} MB ({', '.join(domains)}); "
        f"{tokenizer.vocab_size:,} tokens; {common.machine()}",
        ["rule", "format", "texts with other ids", "texts decoded wrongly", "MB per CPU second"],
        rows,
    )
    sys.exit(any(row[2] or row[3] for row in rows))


if __name__ == "__main__":
    main()
