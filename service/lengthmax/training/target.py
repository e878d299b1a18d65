"""What a run starts from, how many tokens it is to add, and how they become a `Tokenizer`."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from typing import Literal, cast

from lengthmax._common.inputs import Rule
from lengthmax._engine import PhraseBase
from lengthmax.errors import InputError, VocabularyError
from lengthmax.tokenizer import Tokenizer
from lengthmax.training.packing import MarkingPacker, Packer
from lengthmax.training.settings import BUILT_IN_TOKENS, TrainSettings
from lengthmax.training.vocabulary import WorkingVocabulary

Segmentation = Rule | Literal["phrases"]


@dataclass(frozen=True)
class TrainTarget:
    base: Tokenizer
    """The vocabulary being extended, or one of bytes and special tokens alone."""
    segmentation: Segmentation
    wanted: int
    """The tokens to learn."""
    settings: TrainSettings
    """What the steps are scheduled and taken with: for phrases, not quite what the user gave."""

    @staticmethod
    def of(settings: TrainSettings, extend: Tokenizer | None) -> "TrainTarget":
        if extend is None:
            # Naming a built-in special token is harmless: every vocabulary has it.
            built_in = Tokenizer.from_tokens([]).special_tokens
            specials = [token for token in settings.special_tokens if token not in built_in]
            rule = settings.rule or "longest"
            base = Tokenizer.from_tokens([], special_tokens=specials, rule=rule)
            return TrainTarget(
                base, rule, _room(base, settings, "bytes and special tokens"), settings
            )
        if extend.kind == "huggingface":
            return PhraseTarget.on_top_of(extend, settings)
        if settings.rule not in (None, extend.rule):
            advice = f": give --rule {extend.rule} beside the preset" if settings.preset else ""
            raise InputError(
                f"the vocabulary to extend has the rule {extend.rule!r}, which stays{advice}"
            )
        return TrainTarget(extend, cast(Rule, extend.rule), _room(extend, settings), settings)

    def packer(self) -> Packer:
        return Packer(tuple(self.base.special_tokens))

    def phrase_base(self) -> PhraseBase | None:
        return None

    def start(self) -> WorkingVocabulary:
        return WorkingVocabulary.of(self.base.learned_tokens())

    def tokenizer(self, vocabulary: WorkingVocabulary) -> Tokenizer:
        """With as many of the tokens, from the first, as fit the encoder's automaton."""
        tokens = vocabulary.tokens()
        if whole := self._compiled(tokens):
            return whole
        too_many = bisect_left(
            range(len(tokens)), True, key=lambda count: not self._compiled(tokens[:count])
        )
        return self._compiled(tokens[: too_many - 1]) or self.base

    def _compiled(self, tokens: list[bytes]) -> Tokenizer | None:
        ids = self.base.special_tokens
        specials = sorted(
            (name for name in ids if ids[name] >= BUILT_IN_TOKENS), key=ids.__getitem__
        )
        rule = cast(Rule, self.segmentation)
        try:
            grown = Tokenizer.from_tokens(tokens, special_tokens=specials, rule=rule)
        except VocabularyError:  # Learned tokens are valid, so only their size can be at fault.
            return None
        if (template := self.base.chat_template) is None:
            return grown
        return grown.with_chat_template(template, **self.base.named_tokens)


class PhraseTarget(TrainTarget):
    """Phrases on top of a model's own tokenizer. The steps see them, and the text, marked."""

    @classmethod
    def on_top_of(cls, base: Tokenizer, settings: TrainSettings) -> "PhraseTarget":
        PhraseBase(base._engine)  # Refuses a tokenizer that cannot take phrases.
        if settings.rule == "fewest":
            raise InputError("phrases are matched longest first: the rule 'fewest' cannot be used")
        if settings.split_joins is False:
            raise InputError("a phrase never holds a join: --no-split-joins cannot be used")
        wanted = _room(base, settings)
        # Samples and memory follow the number of phrases, not the size of the model's vocabulary.
        size = BUILT_IN_TOKENS + len(base.phrases) + wanted
        return cls(base, "phrases", wanted, replace(settings, vocab_size=size, split_joins=True))

    def packer(self) -> Packer:
        # The model's tokenizer finds its own special tokens.
        return MarkingPacker(base=self.base.base, settings=self.settings)

    def phrase_base(self) -> PhraseBase:
        return PhraseBase(self.base.base._engine)

    def start(self) -> WorkingVocabulary:
        return WorkingVocabulary.of(
            list(filter(None, map(self.phrase_base().mark, self.base.phrases)))
        )

    def tokenizer(self, vocabulary: WorkingVocabulary) -> Tokenizer:
        learned = (PhraseBase.unmark(marked).decode() for marked in vocabulary.tokens())
        return self.base.with_phrases(list(dict.fromkeys([*self.base.phrases, *learned])))


def _room(base: Tokenizer, settings: TrainSettings, kinds: str = "tokens being extended") -> int:
    """How many tokens are to be added to `base`, whose own are of these `kinds`."""
    if new := [name for name in settings.special_tokens if name not in base.special_tokens]:
        raise InputError(
            f"extending cannot add the special token {new[0]!r}: it would move the old ids"
        )
    if settings.vocab_size <= base.vocab_size:
        raise InputError(
            f"vocab_size must be more than the {base.vocab_size:,} {kinds}, which it counts too: "
            f"to add {settings.vocab_size:,}, give {base.vocab_size + settings.vocab_size}"
        )
    return settings.vocab_size - base.vocab_size
