"""A report as tables of text, and as an HTML page with those tables and plots."""

from collections.abc import Callable, Iterable, Sequence
from itertools import cycle

from lengthmax._experiments.reports import Table, counted
from lengthmax.evaluation.report import Compression, Report, Result


def summary(report: Report) -> str:
    total = report.total
    counts = {
        "file": len(report.files),
        "document": total.documents,
        "word": total.words,
        "character": total.characters,
    }
    return ", ".join(counted(count, noun) for noun, count in counts.items())


def tables(report: Report) -> dict[str, Table]:
    """The tables in reading order, leaving out those with nothing to say."""
    every = {
        "compression": _compression(report),
        "savings": _savings(report),
        "models": _for_a_model(report),
        "files": _by_file(report),
        "coverage": _coverage(report),
        "noise": _noise(report),
        "composition": _composition(report),
        "distribution": _distribution(report),
    }
    return {key: table for key, table in every.items() if table.rows}


def _rows(report: Report, cells: Callable[[Result], list[str]]) -> list[list[str]]:
    return [[result.name, *cells(result)] for result in report.tokenizers]


def _counts(compression: Compression) -> list[str]:
    ratios = (compression.tokens_per_character, compression.tokens_per_word)
    return [f"{compression.tokens:,}", *("-" if r is None else f"{r:.4f}" for r in ratios)]


def _compression(report: Report) -> Table:
    return Table(
        "Compression",
        "Fewer tokens is better. Words are separated by white space.",
        ["tokenizer", "vocabulary", "tokens", "per character", "per word", "lossless"],
        _rows(
            report,
            lambda r: [f"{r.vocab_size:,}", *_counts(r.total), "yes" if r.lossless else "no"],
        ),
    )


def _savings(report: Report) -> Table:
    return Table(
        "Savings",
        "Estimates follow from the token counts alone: for the same text, the KV cache grows with "
        "the number of tokens and attention with its square. No model was run.",
        ["tokenizer", "against", "tokens", "KV cache (estimate)", "attention (estimate)"],
        [
            [
                saving.name,
                saving.against,
                f"{saving.tokens:.1%}",
                f"{saving.estimated_kv_cache:.0%}",
                f"{saving.estimated_attention:.0%}",
            ]
            for saving in report.savings
        ],
        name_columns=2,
    )


def _for_a_model(report: Report) -> Table:
    def share(part: int, whole: int) -> str:
        return f"{part:,} of {whole:,} ({part / whole:.1%})" if whole else "-"

    def cells(result: Result) -> list[str]:
        ngram, joins, words = result.ngram, result.joins, result.cut_words
        return [
            f"{ngram.bits_per_byte:.4f}" if ngram else "-",
            share(joins.broken, joins.tried) if joins else "-",
            share(words.cutting, words.multi_word_tokens),
        ]

    ngram = next((result.ngram for result in report.tokenizers), None)
    method = ngram and (
        f" Bits are those of a Kneser-Ney {ngram.order}-gram model, trained on "
        f"{ngram.training_bytes:,} bytes and scored on {ngram.held_out_bytes:,} others. It favours "
        "short tokens and small vocabularies: confirm with `lengthmax trial`."
    )
    return Table(
        "For a model",
        "Lower is better. At a broken join, a prompt's ids are no prefix of prompt and answer."
        + (method or ""),
        ["tokenizer", "n-gram bits per byte", "joins broken", "multi-word tokens that cut a word"],
        _rows(report, cells),
    )


def _by_file(report: Report) -> Table:
    files = report.files if len(report.files) > 1 else {}
    return Table(
        "By file",
        "",
        ["file", "tokenizer", "tokens", "per character", "per word"],
        [
            ["" if row else file, result.name, *_counts(result.by_file[file])]
            for file in files
            for row, result in enumerate(report.tokenizers)
        ],
        name_columns=2,
    )


def _coverage(report: Report) -> Table:
    return Table(
        "Vocabulary use and coverage",
        "Byte fallback (the paper's OOV rate) is the share of tokens that are unknown or hold part "
        "of a character. Coverage is the share of the text that needs none of those.",
        ["tokenizer", "vocabulary used", "byte fallback", "coverage", "one-byte tokens"],
        _rows(
            report,
            lambda r: [
                f"{r.vocabulary_use:.1%}",
                f"{r.fallback.byte_fallback_rate:.3%}",
                f"{r.fallback.coverage:.3%}",
                f"{r.fallback.single_byte_rate:.1%}",
            ],
        ),
    )


def _noise(report: Report) -> Table:
    return Table(
        f"With {report.noise_rate * 100:g}% character noise",
        "Characters were replaced at random by letters, the same ones for every tokenizer.",
        ["tokenizer", "tokens", "increase", "byte fallback", "one-byte tokens"],
        [
            [
                result.name,
                f"{noise.tokens:,}",
                f"{noise.token_increase:+.1%}",
                f"{noise.fallback.byte_fallback_rate:.3%}",
                f"{noise.fallback.single_byte_rate:.1%}",
            ]
            for result in report.tokenizers
            if (noise := result.noise)
        ],
    )


def _composition(report: Report) -> Table:
    def cells(result: Result) -> list[str]:
        entries, text = vars(result.composition_of_entries), vars(result.composition_of_text)
        return [f"{entries[kind]:.1%} ({text[kind]:.0%})" for kind in entries]

    return Table(
        "Composition",
        "Share of the vocabulary entries that were used and, in brackets, of the text's tokens.",
        ["tokenizer", "words", "multi-word", "fragments", "other"],
        _rows(report, cells),
    )


def _distribution(report: Report) -> Table:
    def cells(result: Result) -> list[str]:
        zipf = result.zipf
        fit = [f"{zipf.exponent:.3f}", f"{zipf.r_squared:.3f}"] if zipf else ["-", "-"]
        return [*fit, f"{result.top_50_variance:.2e}"]

    return Table(
        "Token frequencies",
        "Zipf's law has an exponent of 1. A low variance means that no few tokens dominate.",
        ["tokenizer", "Zipf exponent", "Zipf R²", "variance of top 50"],
        _rows(report, cells),
    )


def render_page(report: Report) -> str:
    """Needs the `eval` extra."""
    from lengthmax._experiments.pages import COLOURS, render_template

    results = report.tokenizers
    heads = [list(enumerate((share for _, share in r.top_50), start=1)) for r in results]
    return render_template(
        "evaluation/page.html.jinja",
        title="Tokenizer evaluation",
        report=report,
        summary=summary(report),
        tables=tables(report),
        coloured=list(zip(results, cycle(COLOURS))),
        zipf_plot=_plot((r.rank_frequency for r in results), "occurrences", logarithmic=True),
        head_plot=_plot(heads, "share of all tokens", logarithmic=False),
    )


def _plot(curves: Iterable[Sequence[tuple[float, float]]], label: str, *, logarithmic: bool) -> str:
    from lengthmax._experiments.pages import COLOURS, new_axes, svg_of

    axes = new_axes("rank", label)
    for curve, colour in zip(curves, cycle(COLOURS)):
        axes.plot(*zip(*curve, strict=True), color=colour)
    if logarithmic:
        axes.loglog()
    else:
        axes.set_ylim(bottom=0)
        axes.yaxis.set_major_formatter("{x:.1%}")
    return svg_of(axes)
