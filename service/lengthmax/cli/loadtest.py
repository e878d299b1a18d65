"""`lengthmax loadtest`: measure a running server."""

import dataclasses
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lengthmax._common.files import write_atomically
from lengthmax.cli.connection import LOCAL_SERVER, connection_options
from lengthmax.cli.facts import print_facts
from lengthmax.cli.read_options import read_options
from lengthmax.corpus.options import ReadOptions

if TYPE_CHECKING:
    from lengthmax.client import Connection
    from lengthmax.load_generator import LoadReport

COUNT = click.IntRange(min=1)
POSITIVE = click.FloatRange(0, min_open=True)
SATURATED_CPU = 0.9


@click.command("loadtest")
@click.argument("inputs", nargs=-1)
@click.option(
    "--mode",
    type=click.Choice(["unary", "batch", "stream", "client"]),
    default="unary",
    help="Encode, EncodeBatch, EncodeStream, or `encode` of the asyncio client, which merges.",
)
@click.option("--text-bytes", type=COUNT, default=1024, help="Size of each text.")
@click.option("--batch-size", type=COUNT, default=64, help="Texts in a call, with --mode batch.")
@click.option("--concurrency", type=COUNT, default=32, help="Closed loop: calls in flight.")
@click.option("--rate", type=POSITIVE, help="Open loop: calls a second, whatever the server does.")
@click.option("--duration", type=POSITIVE, default=10.0, help="Seconds to measure.")
@click.option(
    "--warmup", type=click.FloatRange(0), default=1.0, help="Seconds of load before that."
)
@click.option("--connections", type=COUNT, default=1, help="Connections of each process.")
@click.option("--processes", type=COUNT, default=1, help="Generator processes that share the load.")
@click.option("--vocabulary", default="default", help="Name or id of the vocabulary to ask for.")
@click.option("--check/--no-check", default=True, help="Decode every answer after the run.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the table.")
@click.option(
    "--output",
    type=click.Path(dir_okay=False, writable=True, path_type=Path),
    help="Also save the JSON in this file.",
)
@connection_options(default=LOCAL_SERVER)
@read_options
def command(
    inputs: tuple[str, ...],
    text_bytes: int,
    as_json: bool,
    output: Path | None,
    connection: "Connection",
    read_options: ReadOptions,
    **settings: Any,
) -> None:
    """Load a server with Encode calls; report throughput, latency and errors.

    The texts are cut from the start of INPUTS, or else from Python's language reference. With
    --rate, latency counts from when a call should have been sent, so a stall shows in full.
    Exits with status 1 if any call failed or any answer did not decode to its text.
    """
    from rich.console import Console

    from lengthmax import load_generator
    from lengthmax.corpus import Corpus

    plan = load_generator.LoadPlan(**settings)
    corpus = Corpus(inputs, read_options)
    if notice := corpus.passed_over_notice():
        click.echo(notice, err=True)
    documents = corpus.documents() if inputs else load_generator.python_manual()
    texts = load_generator.cut_texts(documents, text_bytes)
    doing = f"Loading {connection.address} for {plan.warmup + plan.duration:g} s"
    with Console(stderr=True).status(doing):
        report = load_generator.run(connection, texts, plan)

    facts = {"server": connection.address, "text_bytes": text_bytes, **dataclasses.asdict(report)}
    document = json.dumps(facts, indent=2)
    if as_json:
        click.echo(document)
    else:
        print_facts(_rows(report, text_bytes))
    if output:
        write_atomically(output, f"{document}\n".encode())
    if report.generator_cpu > SATURATED_CPU:
        click.echo("The generator was busy throughout: more --processes may show more.", err=True)
    if report.errors:
        raise click.ClickException(f"{sum(report.errors.values()):,} calls went wrong")


def _rows(report: "LoadReport", text_bytes: int) -> dict[str, str]:
    plan = report.plan
    loop = f"{plan.rate:g} calls/s planned" if plan.rate else f"{plan.concurrency} in flight"
    errors = ", ".join(f"{count:,} {kind}" for kind, count in sorted(report.errors.items()))
    rows = {
        "load": f"{plan.mode}, {plan.texts_per_call} x {text_bytes:,} bytes a call, {loop}",
        "calls": f"{report.calls:,} in {report.seconds:.1f} s",
        "calls/s": f"{report.calls_per_second:,.0f}",
        "tokens/s": f"{report.tokens_per_second:,.0f}",
        "MB/s": f"{report.megabytes_per_second:,.2f}",
        **{f"latency {name}": f"{ms:,.2f} ms" for name, ms in report.latency_ms.items()},
        "errors": errors or "0",
        "round trips checked": f"{report.checked:,}",
        "vocabularies seen": str(len(report.vocabulary_ids)),
        "generator CPU": f"{report.generator_cpu:.0%}",
    }
    if report.send_lag_ms:
        rows["generator lag p99"] = f"{report.send_lag_ms['p99']:,.2f} ms"
    return rows
