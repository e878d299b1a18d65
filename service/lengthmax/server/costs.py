"""What a request can cost at worst, known before it is done. It decides between loop and thread.

Costs are in nanoseconds of a slow core, and most requests take a small part of theirs. Size alone
is no guide: an option can multiply the work, and so can the vocabulary.
"""

from collections.abc import Sequence

from lengthmax.tokenizer import Tokenizer
from lengthmax.v1 import tokenizer_pb2 as pb

MOST_ON_LOOP = 2_000_000

# Encoding: for each byte, and for each step through the trie.
_BYTE = 15
_STEP = {"longest": 2.5, "fewest": 9, "words": 3}
# Each text of a batch, and each segment.
_TEXT = 2_000
_SEGMENT = 5_000
# Allowed special tokens are compiled into a finder, which can start afresh at every byte.
_FINDER = 100_000
_FINDER_BYTE = 3_000
_FINDER_STEP = 6
# Describing a text or a window, and each byte or token in it.
_PART = 100_000
_DESCRIBED = 100
# A stable prefix walks the trie from each of the last bytes, and tries each special token there.
_TAIL_BYTE = 4_000
_TAIL_SPECIAL = 1_000
# For each token of the vocabulary: sorting it once for completions, and listing it as one.
_SORTED = 400
_LISTED = 20
# Decoding: for each id, each byte that it can spell, and each unknown id that is reported.
_ID = 15
_SPELLED = 3
_SKIPPED = 4_000
# Looking for a stop string in a message's text, and trying a character as the start of one.
_STOP = 1_000
_STOP_START = 600


class Costs:
    """The costs of work with one vocabulary."""

    def __init__(self, tokenizer: Tokenizer) -> None:
        self.longest_token, steps = tokenizer._effort()
        self._vocab_size = tokenizer.vocab_size
        specials = [len(name.encode()) for name in tokenizer.special_tokens]
        self._specials, self._special_bytes = len(specials), sum(specials)
        self._longest_special = max(specials)
        self._byte = max(_BYTE, round(_STEP[tokenizer.rule] * (steps + 2)))

    def plain(self, size: int) -> int:
        """Of encoding `size` bytes with no options."""
        return size * self._byte

    def texts(self, count: int, size: int, options: pb.EncodeOptions) -> int:
        """Of encoding `count` texts that have `size` bytes in all."""
        cost = count * _TEXT + self.plain(size) + self._finder(size, options)
        if options.stable_prefix or options.completions:
            cost = 2 * cost + self._tails(count, size)
        if options.completions:
            cost += self._vocab_size * (_SORTED + count * _LISTED)
        return cost + _descriptions(count, size, options)

    def segments(self, count: int, size: int, options: pb.EncodeOptions) -> int:
        """Of encoding `count` segments. Any of their `size` bytes on the wire may be an id."""
        spelling = self.ids(size) if wants_details(options) else 0
        return count * _SEGMENT + spelling + self.texts(1, size, options)

    def ids(self, count: int, *, skip_unknown: bool = False) -> int:
        """Of decoding `count` ids."""
        return count * (_ID + _SPELLED * self.longest_token + _SKIPPED * skip_unknown)

    def stops(self, lengths: Sequence[int]) -> tuple[int, int]:
        """What stop strings of these lengths add to each message of a stream, and to each id."""
        each_message = len(lengths) * _STOP + max(lengths, default=0) * _STOP_START
        return each_message, self.longest_token * sum(lengths)

    def _finder(self, size: int, options: pb.EncodeOptions) -> int:
        named = len(options.allowed_special)
        if not (named or options.allow_all_special):
            return 0
        spelled = self._special_bytes
        if not options.allow_all_special:
            spelled = min(spelled, named * self._longest_special)
        search = size * _FINDER_STEP * self._longest_special
        return _FINDER + (named + spelled) * _FINDER_BYTE + search

    def _tails(self, count: int, size: int) -> int:
        tail_bytes = min(size, count * self.longest_token)
        return count * (_PART + self._specials * _TAIL_SPECIAL) + tail_bytes * _TAIL_BYTE


def most_bytes(text: str) -> int:
    """A bound on the size of `text` as UTF-8 that takes no pass over it."""
    return len(text) * (1 if text.isascii() else 4)


def wants_details(options: pb.EncodeOptions) -> bool:
    """Whether the reply is to hold more than ids or their number."""
    return bool(
        options.offsets
        or options.pieces
        or options.stable_prefix
        or options.completions
        or options.HasField("truncation")
        or options.HasField("windows")
    )


def _descriptions(count: int, size: int, options: pb.EncodeOptions) -> int:
    if not wants_details(options):
        return 0
    parts, described = count * (1 + options.HasField("truncation")), size
    if options.HasField("windows"):
        room = options.windows.max_tokens - options.add_bos - options.add_eot
        # Every byte may be a token, and a cut between characters can take three from a window.
        windows = size // max(1, room - options.windows.overlap - 3)
        parts += windows
        described += windows * min(size, options.windows.overlap)
    return parts * _PART + described * _DESCRIBED
