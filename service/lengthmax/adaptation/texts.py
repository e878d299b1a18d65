"""The windows of text that each step trains on, and the excerpts that the report is measured on."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, zip_longest

import numpy as np

from lengthmax.errors import InputError
from lengthmax.tokenizer import Tokenizer

SHORTEST_PASSAGE = 4

# In the model's own tokens. The further a token is from the prompt the less it depends on it, so
# a long continuation would hide the harm.
PROMPT_TOKENS, CONTINUATION_TOKENS = 192, 32
SHORTEST_EXCERPT = 8


def bos_ids(tokenizer: Tokenizer) -> list[int]:
    """The BOS token, if the model expects one before every text."""
    first = tokenizer.encode("a", add_special_tokens=True)[:1]
    return [] if first == tokenizer.encode("a")[:1] else first


def part_counts(tokenizer: Tokenizer) -> np.ndarray[tuple[int], np.dtype[np.int64]]:
    """For each id, how many of the model's own tokens it stands for."""
    counts = np.ones(tokenizer.vocab_size, np.int64)
    counts[tokenizer.base.vocab_size :] = [len(parts) for parts in parts_of(tokenizer)]
    return counts


def parts_of(tokenizer: Tokenizer) -> list[list[int]]:
    """The model's own ids for each phrase."""
    return [tokenizer.expand([id]) for id in range(tokenizer.base.vocab_size, tokenizer.vocab_size)]


@dataclass(frozen=True)
class Window:
    """The same text with phrases and in the model's own tokens."""

    merged: list[int]
    expanded: list[int]
    #: For each of `merged`, where its last part is in `expanded`.
    ends: list[int]


class TrainingText:
    def __init__(self, tokenizer: Tokenizer, passages: Iterable[bytes], context: int) -> None:
        self.tokenizer = tokenizer
        self._bos, self._part_counts = bos_ids(tokenizer), part_counts(tokenizer)
        self._room = context - len(self._bos)
        encoded = (tokenizer.encode_to_numpy(text, allowed_special="all") for text in passages)
        self.passages = [ids for ids in encoded if len(ids) >= SHORTEST_PASSAGE]
        ids = np.concatenate([np.empty(0, np.uint32), *self.passages])
        self._passage_ends = np.cumsum([len(passage) for passage in self.passages])
        #: How often each id occurs.
        self.counts = np.bincount(ids, minlength=tokenizer.vocab_size)
        lengths = [int(self._part_counts[passage].sum()) for passage in self.passages]
        #: A window lies within one passage, so a short one takes a window of its own.
        self.windows_per_pass = sum(max(length / context, 1) for length in lengths)
        if sum(lengths) < context:
            raise InputError(
                f"there is too little text to train on: {sum(lengths)} tokens once some is "
                f"held out, and one window takes {context}"
            )
        if not self.counts[tokenizer.base.vocab_size :].any():
            raise InputError("no phrase of the vocabulary occurs in the text to train on")

    def window(self, random: np.random.Generator, unmerged_share: float = 0) -> Window:
        """A stretch of one passage, of which up to the last `unmerged_share` has no phrases."""
        chosen = random.integers(self._passage_ends[-1])
        passage = self.passages[np.searchsorted(self._passage_ends, chosen, side="right")]
        start = random.integers(max(len(passage) - self._room // 2, 1))
        ids = passage[start : start + self._room]
        fitting = int((self._part_counts[ids].cumsum() <= self._room).sum())
        cut = fitting - round(fitting * unmerged_share * random.random())
        merged = [*self._bos, *ids[:cut].tolist()]
        room = self._room - int(self._part_counts[ids[:cut]].sum())
        if cut < fitting or fitting < SHORTEST_PASSAGE:
            merged += self.tokenizer.expand(ids[cut:])[:room]
        ends = self._part_counts[merged].cumsum() - 1
        return Window(merged, self.tokenizer.expand(merged), ends.tolist())


@dataclass(frozen=True)
class Excerpt:
    """Ids with phrases, cut where the whole passage's tokens end."""

    prompt: list[int]
    continuation: list[int]


def choose_excerpts(
    tokenizer: Tokenizer, passages: Sequence[bytes], count: int, positions: int
) -> list[Excerpt]:
    """One from each passage in turn. Short ones serve only if there are too few of full length."""
    bos, sizes = bos_ids(tokenizer), part_counts(tokenizer)
    length = min(PROMPT_TOKENS + CONTINUATION_TOKENS, positions - len(bos))

    def stretches(passage: bytes) -> Iterator[tuple[bool, Excerpt]]:
        ids = tokenizer.encode(passage, allowed_special="all")
        while len(ids) >= SHORTEST_EXCERPT:
            ends = sizes[ids[:length]].cumsum()
            stop = int(np.searchsorted(ends, length, side="right"))
            if stop >= 2:
                prompt_end = ends[stop - 1] * PROMPT_TOKENS / (PROMPT_TOKENS + CONTINUATION_TOKENS)
                cut = max(int(np.searchsorted(ends, prompt_end, side="right")), 1)
                yield ends[-1] < length, Excerpt([*bos, *ids[:cut]], ids[cut:stop])
            ids = ids[max(stop, 1) :]

    in_turn = filter(None, chain.from_iterable(zip_longest(*map(stretches, passages))))
    excerpts = [excerpt for _, excerpt in sorted(in_turn, key=lambda pair: pair[0])[:count]]
    if not excerpts:
        raise InputError(
            f"there is too little held-out text: no passage of it has {SHORTEST_EXCERPT} tokens"
        )
    return excerpts
