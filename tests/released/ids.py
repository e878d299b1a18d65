"""What released vocabularies make of the pinned texts, as the lines of `ids.txt`."""

import hashlib
from pathlib import Path

from lengthmax import Tokenizer
from released.texts import texts_for

PINNED = Path(__file__).with_name("ids.txt")
FIXTURES = Path(__file__).parents[1] / "fixtures"
RULES = ("longest", "fewest")
VOCABULARIES = {
    "bundled": None,
    "vocabulary-v1": "vocabulary-v1.json",
    "state-v1-a": "state-v1/vocabularies/2b39370318a5fd5afa0abc22bae3ca24.json",
    "state-v1-b": "state-v1/vocabularies/784238b351d3b516426954653c8ede8a.json",
}
MOST_IDS_SPELLED_OUT = 20


def load(name, rule):
    """A stored vocabulary, or its tokens under the other rule. Compiled anew at each call."""
    file = VOCABULARIES[name]
    stored = Tokenizer.load(FIXTURES / file) if file else Tokenizer.default()
    if rule == stored.rule:
        return Tokenizer.from_bytes(stored.to_bytes())
    declared = list(stored.special_tokens)[2:]
    return Tokenizer.from_tokens(stored.learned_tokens(), special_tokens=declared, rule=rule)


def results(tokenizer, threads=1):
    """The vocabulary's own id, and the ids of each text."""
    texts = texts_for(tokenizer)
    ids = {name: tokenizer.encode_to_numpy(text, threads=threads) for name, text in texts.items()}
    ids["specials-allowed"] = tokenizer.encode_to_numpy(
        texts["specials"], allowed_special="all", add_bos=True, add_eot=True
    )
    return {"vocabulary-id": tokenizer.id, **{name: summary(row) for name, row in ids.items()}}


def summary(ids):
    if len(ids) <= MOST_IDS_SPELLED_OUT:
        return str(ids.tolist())
    return f"{len(ids)} ids, sha256 {hashlib.sha256(ids.astype('<u4')).hexdigest()[:16]}"


def pinned(name, rule):
    rows = (line.split(maxsplit=3) for line in PINNED.read_text().splitlines())
    return {text: result for *owner, text, result in rows if owner == [name, rule]}
