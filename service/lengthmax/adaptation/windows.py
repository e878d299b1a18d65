"""The training text, and the windows of it that each step sees."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from lengthmax.errors import InputError
from lengthmax.tokenizer import Tokenizer

SHORTEST_PASSAGE = 4


def opening_of(tokenizer: Tokenizer) -> list[int]:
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
        self._opening, self._part_counts = opening_of(tokenizer), part_counts(tokenizer)
        self._room = context - len(self._opening)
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
        merged = [*self._opening, *ids[:cut].tolist()]
        room = self._room - int(self._part_counts[ids[:cut]].sum())
        if cut < fitting or fitting < SHORTEST_PASSAGE:
            merged += self.tokenizer.expand(ids[cut:])[:room]
        ends = self._part_counts[merged].cumsum() - 1
        return Window(merged, self.tokenizer.expand(merged), ends.tolist())
