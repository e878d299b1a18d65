"""Training checkpoints of version 1.

They hold only a digest of their settings, base vocabulary and schedule. So a checkpoint is
recognised by working out the digest that the present run would have had.
"""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lengthmax._common.files import write_atomically
from lengthmax._migration.shards import as_0302ff6_read
from lengthmax.corpus import Corpus, CorpusError

Json = dict[str, Any]

_MIB = 1 << 20
# The digest has these settings always, and the others only where they are given.
_ALWAYS_DIGESTED = (
    *("vocab_size", "rule", "refine_rounds", "score", "max_token_bytes", "scoreboard_size"),
    *("special_tokens", "min_documents", "word_separated", "split_digits", "memory"),
)


@dataclass(frozen=True, kw_only=True)
class Run:
    """The run that is to go on from a checkpoint."""

    settings: Json
    """As its steps are scheduled with."""
    base_id: str
    wanted: int
    """The tokens to learn."""
    schedule: Json
    corpus: Corpus
    text: tuple[str, int]
    """The digest and the size of the packed text."""
    measure: Callable[[Corpus], tuple[str, int]]
    """The same for another corpus."""


def adopt(path: Path) -> None:
    """Mark a checkpoint as its job's own, so that it resumes however 0302ff6 read its text.

    One that is missing or damaged is left for the trainer to deal with.
    """
    with suppress(FileNotFoundError, ValueError, LookupError, TypeError):
        document = json.loads(path.read_bytes())
        state = document["state"]
        if document["version"] == 1 and document["sha256"] == _digest(state):
            state["adopted"] = True
            write_atomically(path, json.dumps({**document, "sha256": _digest(state)}).encode())


def upgrade(state: Json, run: Run) -> Json | str:
    """The progress in `state`, as version 2 has it; or else what differs from `run`, in words."""
    # b72b77b may have read a job's text as 0302ff6 did, without saying so in the checkpoint.
    by_0302ff6, adopted = state.get("reader_version", 1) == 1, "adopted" in state
    is_trusted = by_0302ff6 and adopted
    digest, size = run.text
    if digest != state["corpus"] and (by_0302ff6 or adopted) and run.corpus.rereadable:
        with suppress(CorpusError):
            digest, size = run.measure(as_0302ff6_read(run.corpus))
    if digest != state["corpus"] and not is_trusted:
        return "other text"

    steps_done, older = state["steps_done"], _schedule_of_0302ff6(run.settings, run.wanted, size)
    known = {_recipe(run.settings, run.base_id, it): it for it in (older, run.schedule)}
    if state["recipe"] not in known and not is_trusted:
        return "other settings"
    schedule = known.get(state["recipe"], older)

    strings, roles, grown = state["strings"], state["standings"], state.get("grown")
    if grown is None and steps_done > len(schedule["phases"]):
        # 0302ff6 did not keep them. The tokens so far take their place as the baseline.
        pairs = zip(strings, bytes.fromhex(roles), strict=True)
        grown = [string for string, role in pairs if role == 1][: run.wanted]
    return {
        "schedule": schedule,
        "steps_done": steps_done,
        "strings": strings,
        "roles": roles,
        "grown": grown,
    }


def _recipe(settings: Json, base_id: str, schedule: Json) -> str:
    digested = {
        name: value
        for name, value in settings.items()
        if name in _ALWAYS_DIGESTED or value not in (None, ())
    }
    return _digest([digested, base_id, f"[{', '.join(_spelled(schedule))}]"])


def _spelled(schedule: Json) -> list[str]:
    steps = [("Grow", phase) for phase in schedule["phases"]]
    for round_ in schedule["rounds"]:
        steps += [("Nominate", round_["search"]), *(("Exchange", it) for it in round_["exchanges"])]
    return [f"{kind}({', '.join(f'{k}={v}' for k, v in step.items())})" for kind, step in steps]


def _schedule_of_0302ff6(settings: Json, wanted: int, text_bytes: int) -> Json:
    vocab_size, count = settings["vocab_size"], settings["refine_rounds"]

    def sample(bytes_per_token: int) -> int:
        return int(max(bytes_per_token * vocab_size, 4 * _MIB))

    def scoreboard(size: int) -> int:
        return settings["scoreboard_size"] or max(size, 2000)

    tables = 600 * (vocab_size * 5 // 4 + scoreboard(2 * vocab_size))
    held = min(sample(2000), (settings["memory"] - 80 * _MIB - tables) // 7)

    phases: list[Json] = []
    size, seen = wanted, min(held, sample(500 if count else 2000))
    least = min(seen // 4, _MIB)
    while not phases or size >= 400:
        phase = {"sample_bytes": min(seen, text_bytes), "scoreboard_size": scoreboard(size)}
        phases.insert(0, {**phase, "size": size, "word_starts": 0})
        size, seen = size // 4, max(seen // 4, least)
    extending = wanted < vocab_size - 258 - len(settings["special_tokens"])
    if settings["score"] == "symbols" and not extending:
        phases[0]["word_starts"] = min(96, phases[0]["size"] // 8)

    rounds = []
    for left in reversed(range(count)):
        seen = text_bytes if left < 2 else min(sample(400) * (2 if left == 2 else 1), text_bytes)
        surplus = wanted * (0.06 + (0.5 - 0.06) * (left / (count - 1) if count > 1 else 0.5))
        sizes = [
            (wanted, wanted + 1 + int(surplus), None),
            *((wanted + int(surplus * share), wanted, None) for share in (0.5, 0.2, 0.06)),
            (wanted, wanted, (wanted + 3) // 4 if left else 0),
        ]
        search = {"sample_bytes": min(seen, held), "scoreboard_size": scoreboard(2 * wanted)}
        exchanges = [{"sample_bytes": seen, "keep": k, "fill": f, "carry": c} for k, f, c in sizes]
        rounds.append({"search": search, "exchanges": exchanges})
    return {"phases": phases, "rounds": rounds}


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
