"""Noticing text that spells a special token and is encoded as plain text all the same."""

import shlex
from collections import Counter
from collections.abc import Collection, Mapping

from lengthmax._common.files import StrPath
from lengthmax._engine import SpellingFinder
from lengthmax.corpus import DocumentBatch
from lengthmax.errors import printable

_TOKENS_SHOWN = 5


class SpecialCounter:
    """Counts the special tokens that consecutive batches spell, except those that are allowed."""

    def __init__(self, special_tokens: Collection[str], allowed: Collection[str]) -> None:
        # Allowed tokens are found too, so that a token inside one of them does not count.
        self._tokens = list(special_tokens)
        self._finder = SpellingFinder(self._tokens)
        self._reach = max((len(token.encode()) for token in self._tokens), default=1) - 1
        self._plain = set(self._tokens) - set(allowed)
        self._found: Counter[int] = Counter()
        self._undecided = b""

    @property
    def counts(self) -> dict[str, int]:
        found = {self._tokens[index]: count for index, count in self._found.items()}
        return {token: count for token, count in found.items() if token in self._plain}

    def read(self, batch: DocumentBatch) -> None:
        if not (self._plain and batch.texts):
            return
        texts = [self._undecided + batch.texts[0], *batch.texts[1:]]
        # A token that starts near the end of a piece may end in the document's next piece.
        found, stop = self._finder.find(texts, self._reach if batch.unfinished else 0)
        self._found.update(found)
        self._undecided = texts[-1][stop:]


def plain_specials_warning(counts: Mapping[str, int], folder: StrPath) -> str:
    """It names `--vocab`: after `train`, a command without it would use the bundled one."""
    commonest = sorted(counts, key=lambda token: (-counts[token], token))
    shown = [f"{token!r} ({counts[token]:,})" for token in commonest[:_TOKENS_SHOWN]]
    if others := commonest[_TOKENS_SHOWN:]:
        shown.append(f"and {len(others):,} more")
    return printable(
        f"the text spells special tokens, which were encoded as plain text: {', '.join(shown)}."
        " To give them their ids, run tokenize-corpus on the same inputs, with the same vocabulary"
        f" (--vocab) and --output {shlex.quote(str(folder))} --allow-special all --overwrite"
    )
