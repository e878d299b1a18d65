"""`lengthmax stats`: describe a vocabulary or a running server."""

import heapq
import json
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lengthmax.cli.connection import connection_options
from lengthmax.cli.facts import plain, print_facts
from lengthmax.cli.flags import typed_flags
from lengthmax.cli.vocabulary import load_vocabulary

if TYPE_CHECKING:
    from lengthmax.client import Connection

Facts = dict[str, Any]

LONGEST_SHOWN = 5


@click.command("stats")
@click.option(
    "--vocab",
    type=click.Path(path_type=Path),
    help="A vocabulary file, or a model's folder or tokenizer.json.  [default: the bundled one]",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@connection_options()
def command(vocab: Path | None, as_json: bool, connection: "Connection | None") -> None:
    """Describe a vocabulary or, with --server, a service's traffic, vocabularies and jobs."""
    if vocab and typed_flags(["server"]):
        raise click.UsageError("give --vocab or --server, not both")
    if connection and not vocab:
        facts, rows = _server_facts(connection), _server_rows
    else:
        facts, rows = _vocabulary_facts(vocab), _vocabulary_rows
    if as_json:
        click.echo(json.dumps(facts, indent=2))
    else:
        print_facts(rows(facts))


def _vocabulary_facts(path: Path | None) -> Facts:
    tokenizer = load_vocabulary(path)
    facts = {
        "id": tokenizer.id,
        "vocab_size": tokenizer.vocab_size,
        "kind": tokenizer.kind,
        "rule": tokenizer.rule,
        "special_tokens": dict(tokenizer.special_tokens),
    }
    if tokenizer.chat_template is not None:
        facts["has_chat_template"] = True
    if tokenizer.phrases:
        longest = heapq.nlargest(LONGEST_SHOWN, tokenizer.phrases, len)
        facts |= {"phrases": len(tokenizer.phrases), "longest_tokens": longest}
    if tokenizer.kind == "huggingface":
        return facts | {"max_model_len": tokenizer.max_model_len, "caveats": tokenizer.caveats}
    learned = tokenizer.learned_tokens()
    return facts | {
        "learned_tokens": len(learned),
        "multi_word_tokens": sum(len(token.split()) > 1 for token in learned),
        "mean_token_bytes": sum(map(len, learned)) / max(1, len(learned)),
        "longest_tokens": [token.decode() for token in heapq.nlargest(LONGEST_SHOWN, learned, len)],
    }


def _vocabulary_rows(facts: Facts) -> dict[str, str]:
    specials = (f"{token!r} = {id}" for token, id in facts["special_tokens"].items())
    rows = {
        "id": facts["id"],
        "size": f"{facts['vocab_size']:,}",
        "rule": facts["rule"],
        "special tokens": ", ".join(specials) or "none",
        "chat template": "yes" if facts.get("has_chat_template") else "no",
    }
    longest = "\n".join(map(repr, facts.get("longest_tokens", ()))) or "none"
    if "phrases" in facts:
        rows |= {"phrases": f"{facts['phrases']:,}", "  longest": longest}
    if facts["kind"] == "huggingface":
        context = facts["max_model_len"]
        return rows | {"context": f"{context:,} tokens" if context else "unknown"}
    return rows | {
        "learned tokens": f"{facts['learned_tokens']:,}",
        "  multi-word": f"{facts['multi_word_tokens']:,}",
        "  mean length": f"{facts['mean_token_bytes']:.1f} bytes",
        "  longest": longest,
    }


def _server_facts(connection: "Connection") -> Facts:
    from lengthmax.client import Client

    with Client(connection) as client:
        facts: Facts = plain(client.stats())
    for source in (facts, *facts["replicas"]):
        traffic = source["traffic"]
        # The server sends zero if it has encoded no text yet.
        traffic["tokens_per_character"] = traffic["tokens_per_character"] or None
    return facts


def _server_rows(facts: Facts) -> dict[str, str]:
    traffic = facts["traffic"]
    density = traffic["tokens_per_character"]
    replicas = (
        f"{each['name']}  workers: {each['workers']}  requests: {each['traffic']['requests']:,}"
        for each in facts["replicas"]
    )
    vocabularies = (
        f"{entry['id']}  {entry['vocab_size']:,} tokens  {', '.join(entry['names'])}".rstrip()
        for entry in facts["vocabularies"]
    )
    jobs = (
        f"{job['id']}  {job['name']}  {job['state'].removeprefix('JOB_STATE_').lower()}"
        for job in facts["jobs"]
    )
    return {
        "version": facts["version"],
        "uptime": str(timedelta(seconds=round(facts["uptime_seconds"]))),
        "requests": f"{traffic['requests']:,} ({traffic['errors']:,} failed)",
        "encoded": f"{traffic['encoded_bytes']:,} bytes to {traffic['encoded_tokens']:,} tokens",
        "decoded": f"{traffic['decoded_tokens']:,} tokens to {traffic['decoded_bytes']:,} bytes",
        **({"tokens per character": f"{density:.4f}"} if density else {}),
        "replicas": "\n".join(replicas),
        "vocabularies": "\n".join(vocabularies),
        "jobs": "\n".join(jobs) or "none",
    }
