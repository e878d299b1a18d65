"""The paper's intrinsic measures, its noise test, and how often a prompt's ids change at a join."""

import unicodedata
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lengthmax.evaluation.report import BrokenJoins, Composition, CutWords, Fallback, Zipf
from lengthmax.evaluation.subject import Encoded, Ids, Subject
from lengthmax.words import JOIN, is_word_character, spans_words

Counts = NDArray[np.int64]

HEAD = 50
_CURVE_POINTS = 200
_NOISE_LETTERS = 26
_MOST_JOINS = 2000
_CHARACTERS_AROUND_A_JOIN = 300


class TokenFeatures:
    """What each token of a vocabulary looks like, as arrays indexed by id."""

    def __init__(self, subject: Subject) -> None:
        texts = [token.decode(errors="surrogateescape") for token in subject.tokens]
        self.length = np.array([len(token) for token in subject.tokens])
        self.starts_with_letter = np.array([_has_letter(text[:1]) for text in texts])
        self.ends_with_letter = np.array([_has_letter(text[-1:]) for text in texts])
        self.words = np.array([sum(map(_has_letter, text.split())) for text in texts])
        # The same three facts, by the `words` rule's definition of a word character, which includes
        # digits and leaves out Chinese.
        self.starts_in_word = np.array([is_word_character(text[:1]) for text in texts])
        self.ends_in_word = np.array([is_word_character(text[-1:]) for text in texts])
        self.spans_words = np.array([spans_words(text) for text in texts])
        self.fallback = np.array([not _is_utf8(token) for token in subject.tokens])
        if subject.unknown_id is not None:
            self.fallback[subject.unknown_id] = True


class TokenCounts:
    """Counts of one tokenizer's tokens over a stream of documents."""

    def __init__(self, features: TokenFeatures) -> None:
        self._features = features
        self.uses: Counts = np.zeros(len(features.length), dtype=np.int64)
        self._uses_inside_a_word = self.uses.copy()
        self._uses_cutting_a_word = 0
        self._unknown_bytes = 0

    @property
    def tokens(self) -> int:
        return int(self.uses.sum())

    def add(self, encoded: Encoded) -> None:
        features = self._features
        ids = np.concatenate(encoded.documents)
        document_ends = np.cumsum([len(document) for document in encoded.documents])

        def beside_a_cut(ends: NDArray[np.bool_], starts: NDArray[np.bool_]) -> Ids:
            # is_cut[i]: the boundary before token i has part of a word on each side.
            is_cut = np.zeros(len(ids) + 1, dtype=bool)
            is_cut[1:-1] = ends[ids[:-1]] & starts[ids[1:]]
            is_cut[document_ends] = False
            return ids[is_cut[:-1] | is_cut[1:]]

        inside = beside_a_cut(features.ends_with_letter, features.starts_with_letter)
        cutting = features.spans_words[beside_a_cut(features.ends_in_word, features.starts_in_word)]
        self.uses += np.bincount(ids, minlength=len(self.uses))
        self._uses_inside_a_word += np.bincount(inside, minlength=len(self.uses))
        self._uses_cutting_a_word += int(cutting.sum())
        self._unknown_bytes += encoded.unknown_bytes

    def fallback(self, text_bytes: int) -> Fallback:
        features = self._features
        fallback_bytes = int((self.uses * features.length)[features.fallback].sum())
        return Fallback(
            byte_fallback_rate=int(self.uses[features.fallback].sum()) / self.tokens,
            coverage=1 - (fallback_bytes + self._unknown_bytes) / text_bytes,
            single_byte_rate=int(self.uses[features.length == 1].sum()) / self.tokens,
        )

    def cut_words(self) -> CutWords:
        return CutWords(int(self.uses[self._features.spans_words].sum()), self._uses_cutting_a_word)

    def composition_of_text(self) -> Composition:
        return self._composition(self.uses, self._uses_inside_a_word)

    def composition_of_entries(self) -> Composition:
        """Each entry that was used counts once, as what it was most of the time."""
        mostly_inside = 2 * self._uses_inside_a_word > self.uses
        return self._composition((self.uses > 0).astype(np.int64), mostly_inside.astype(np.int64))

    def _composition(self, uses: Counts, uses_inside_a_word: Counts) -> Composition:
        words = np.where(self._features.fallback, 0, self._features.words)
        total = int(uses.sum())
        fragments = int(uses_inside_a_word[words == 1].sum())
        return Composition(
            words=(int(uses[words == 1].sum()) - fragments) / total,
            multi_word=int(uses[words > 1].sum()) / total,
            fragments=fragments / total,
            other=int(uses[words == 0].sum()) / total,
        )


def fit_zipf(ranked: Counts) -> Zipf | None:
    """The least-squares line through log count against log rank, unless all counts are equal."""
    if ranked[0] == ranked[-1]:
        return None
    log_rank, log_count = np.log(np.arange(1, len(ranked) + 1)), np.log(ranked)
    slope, _ = np.polyfit(log_rank, log_count, 1)
    return Zipf(float(-slope), float(np.corrcoef(log_rank, log_count)[0, 1] ** 2))


def rank_frequency(ranked: Counts) -> list[tuple[int, int]]:
    ranks = np.unique(np.geomspace(1, len(ranked), _CURVE_POINTS).round().astype(int))
    return [(int(rank), int(ranked[rank - 1])) for rank in ranks]


def _has_letter(text: str) -> bool:
    """Marks count too: they are the vowels of many scripts."""
    return any(unicodedata.category(character)[0] in "LM" for character in text)


def _is_utf8(token: bytes) -> bool:
    return token.decode(errors="ignore").encode() == token


def add_noise(text: str, rate: float, random: np.random.Generator) -> str:
    """Replace each character, with probability `rate`, by a different letter from a to z."""
    characters = np.frombuffer(text.encode("utf-32-le"), dtype="<u4").copy()
    chosen = np.flatnonzero(random.random(len(characters), dtype=np.float32) < rate)
    letters = random.integers(_NOISE_LETTERS, size=len(chosen))
    unchanged = letters + ord("a") == characters[chosen]
    letters[unchanged] += random.integers(1, _NOISE_LETTERS, size=int(unchanged.sum()))
    characters[chosen] = letters % _NOISE_LETTERS + ord("a")
    return characters.tobytes().decode("utf-32-le")


def prompts_and_wholes(passages: Sequence[bytes]) -> list[tuple[str, str]]:
    """At evenly spaced joins: the text before each, and the same with some of what follows."""
    texts = [passage.decode() for passage in passages]
    joins = [(text, join.start()) for text in texts for join in JOIN.finditer(text)]
    pairs = []
    for text, at in joins[:: len(joins) // _MOST_JOINS + 1]:
        start = max(at - _CHARACTERS_AROUND_A_JOIN, 0)
        pairs.append((text[start:at], text[start : at + _CHARACTERS_AROUND_A_JOIN]))
    return pairs


def broken_joins(subject: Subject, pairs: Sequence[tuple[str, str]]) -> BrokenJoins | None:
    if not pairs:
        return None
    prompts, wholes = (subject.encode(list(texts)).documents for texts in zip(*pairs, strict=True))
    broken = sum(
        not np.array_equal(prompt, whole[: len(prompt)])
        for prompt, whole in zip(prompts, wholes, strict=True)
    )
    return BrokenJoins(len(pairs), broken)
