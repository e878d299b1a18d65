"""The stretches of held-out text that the report is measured on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, zip_longest

import numpy as np

from lengthmax.adaptation.windows import opening_of, part_counts
from lengthmax.errors import InputError
from lengthmax.tokenizer import Tokenizer

# In the model's own tokens. The further a token is from the prompt the less it depends on it, so
# a long continuation would hide the harm.
PROMPT_TOKENS, CONTINUATION_TOKENS = 192, 32
SHORTEST_EXCERPT = 8


@dataclass(frozen=True)
class Excerpt:
    """Ids with phrases, cut where the whole passage's tokens end."""

    prompt: list[int]
    continuation: list[int]


def choose_excerpts(
    tokenizer: Tokenizer, passages: Sequence[bytes], count: int, positions: int
) -> list[Excerpt]:
    """One from each passage in turn. Short ones serve only if there are too few of full length."""
    opening, sizes = opening_of(tokenizer), part_counts(tokenizer)
    length = min(PROMPT_TOKENS + CONTINUATION_TOKENS, positions - len(opening))

    def stretches(passage: bytes) -> Iterator[tuple[bool, Excerpt]]:
        ids = tokenizer.encode(passage, allowed_special="all")
        while len(ids) >= SHORTEST_EXCERPT:
            ends = sizes[ids[:length]].cumsum()
            stop = int(np.searchsorted(ends, length, side="right"))
            if stop >= 2:
                prompt_end = ends[stop - 1] * PROMPT_TOKENS / (PROMPT_TOKENS + CONTINUATION_TOKENS)
                cut = max(int(np.searchsorted(ends, prompt_end, side="right")), 1)
                yield ends[-1] < length, Excerpt([*opening, *ids[:cut]], ids[cut:stop])
            ids = ids[max(stop, 1) :]

    in_turn = filter(None, chain.from_iterable(zip_longest(*map(stretches, passages))))
    excerpts = [excerpt for _, excerpt in sorted(in_turn, key=lambda pair: pair[0])[:count]]
    if not excerpts:
        raise InputError(
            f"there is too little held-out text: no passage of it has {SHORTEST_EXCERPT} tokens"
        )
    return excerpts
