"""Noticing text that spells a special token and is encoded as plain text all the same."""

import re
import shlex
from collections import Counter
from collections.abc import Collection, Iterator, Mapping

from lengthmax.corpus import Batch
from lengthmax.errors import printable
from lengthmax.files import StrPath

# No match can span two documents, because UTF-8 never uses this byte.
_BETWEEN_DOCUMENTS = b"\xff"
_TOKENS_SHOWN = 5


class SpecialCounter:
    """Counts the special tokens that consecutive batches spell, except those that are allowed."""

    def __init__(self, special_tokens: Collection[str], allowed: Collection[str]) -> None:
        longest_first = sorted((token.encode() for token in special_tokens), key=len, reverse=True)
        # A pattern whose choices share their first byte is over ten times as fast as another.
        # Allowed tokens are matched too, so that a token inside one of them does not count.
        self._patterns = {
            first: re.compile(b"|".join(re.escape(t) for t in longest_first if t[0] == first))
            for first in {token[0] for token in longest_first}
        }
        self._reach = max(map(len, longest_first), default=1) - 1
        self._plain = {token.encode() for token in special_tokens if token not in allowed}
        self._found: Counter[bytes] = Counter()
        self._undecided = b""

    @property
    def counts(self) -> dict[str, int]:
        return {token.decode(): self._found[token] for token in self._plain & self._found.keys()}

    def read(self, batch: Batch) -> None:
        if not (self._plain and batch.texts):
            return
        text = self._undecided + _BETWEEN_DOCUMENTS.join(batch.texts)
        # A token that starts after this may end in the next piece of the document.
        decided = max(len(text) - self._reach, 0) if batch.unfinished else len(text)
        end = 0
        for match in self._matches(text):
            if match.start() >= decided:
                break
            self._found[match[0]] += 1
            end = match.end()
        self._undecided = text[max(decided, end) :]

    def _matches(self, text: bytes) -> Iterator[re.Match[bytes]]:
        """Leftmost first, and none within another, as the encoder finds them."""
        ahead = [pattern.search(text) for first, pattern in self._patterns.items() if first in text]
        while found := [match for match in ahead if match]:
            leftmost = min(found, key=re.Match.start)
            yield leftmost
            end = leftmost.end()
            ahead = [m if m.start() >= end else m.re.search(text, end) for m in found]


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
