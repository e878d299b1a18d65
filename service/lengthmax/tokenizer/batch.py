"""The ids of many texts in two arrays."""

import operator
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lengthmax._common.inputs import Side, one_of
from lengthmax.errors import InputError


@dataclass(frozen=True, slots=True, eq=False)
class Batch:
    """The ids of many texts, end to end in one array. Made by `Tokenizer.encode_batch_to_numpy`.

    Text `n` has the ids `ids[bounds[n]:bounds[n + 1]]`, which is also `batch[n]`. A batch has a
    `len()` and can be iterated over, but not sliced.

    >>> from lengthmax import Tokenizer
    >>> batch = Tokenizer.default().encode_batch_to_numpy(["Hello world", "Hello"])
    >>> batch.ids.tolist(), batch.bounds.tolist()
    ([23253, 658, 23253], [0, 2, 3])
    >>> batch[0].tolist()
    [23253, 658]
    """

    ids: NDArray[np.uint32]
    bounds: NDArray[np.int64]

    @property
    def lengths(self) -> NDArray[np.int64]:
        """The number of ids in each text."""
        return np.diff(self.bounds)

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def __getitem__(self, index: int) -> NDArray[np.uint32]:
        try:
            row = range(len(self))[operator.index(index)]
        except TypeError:
            raise TypeError(
                f"a Batch is indexed by an integer, not a {type(index).__name__}: "
                "for several texts, slice list(batch)"
            ) from None
        except IndexError:
            raise IndexError(f"there is no text {index} in a batch of {len(self)}") from None
        return self.ids[self.bounds[row] : self.bounds[row + 1]]

    def __iter__(self) -> Iterator[NDArray[np.uint32]]:
        return map(self.__getitem__, range(len(self)))

    def padded(
        self, pad_id: int, length: int | None = None, side: Side = "right"
    ) -> tuple[NDArray[np.uint32], NDArray[np.bool_]]:
        """A matrix with a row for each text, and a mask that is true where its ids are real.

        Rows are filled with `pad_id` on `side`, to `length` or else to the longest text. A text of
        more than `length` tokens is an `InputError`.
        """
        one_of("side", side, "left", "right")
        lengths = self.lengths
        longest = int(lengths.max(initial=0))
        if length is None:
            length = longest
        elif length < longest:
            raise InputError(
                f"length is {length}, but the batch has a text of {longest} tokens: "
                "truncate it first, with tokenize(text).truncate(length)"
            )
        columns = np.arange(length)
        mask = (columns if side == "right" else columns[::-1]) < lengths[:, np.newaxis]
        ids = np.full(mask.shape, pad_id, dtype=np.uint32)
        ids[mask] = self.ids
        return ids, mask
