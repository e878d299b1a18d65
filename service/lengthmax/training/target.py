"""The vocabulary that a run is to produce, less the tokens that it has yet to learn."""

from dataclasses import dataclass

from lengthmax.errors import InputError
from lengthmax.tokenizer import Tokenizer
from lengthmax.training.draft import Draft
from lengthmax.training.settings import BUILT_IN_TOKENS, TrainSettings


@dataclass(frozen=True)
class Target:
    base: Tokenizer
    """The vocabulary being extended, or one of bytes and special tokens alone."""
    wanted: int
    """The tokens to learn."""

    @classmethod
    def of(cls, settings: TrainSettings, extend: Tokenizer | None) -> "Target":
        if extend is None:
            # Naming a built-in special token is harmless: every vocabulary has it.
            built_in = Tokenizer.from_tokens([]).special_tokens
            specials = [token for token in settings.special_tokens if token not in built_in]
            rule = settings.rule or "longest"
            base = Tokenizer.from_tokens([], special_tokens=specials, rule=rule)
        else:
            base = extend
            if settings.rule not in (None, base.rule):
                raise InputError(
                    f"the vocabulary to extend has the rule {base.rule!r}, which stays"
                )
            if new := [name for name in settings.special_tokens if name not in base.special_tokens]:
                raise InputError(
                    f"extending cannot add the special token {new[0]!r}: it would move the old ids"
                )
        if settings.vocab_size <= base.vocab_size:
            kinds = "bytes and special tokens" if extend is None else "tokens being extended"
            raise InputError(f"vocab_size must be more than the {base.vocab_size:,} {kinds}")
        return cls(base, settings.vocab_size - base.vocab_size)

    def tokenizer(self, draft: Draft) -> Tokenizer:
        ids = self.base.special_tokens
        specials = sorted(
            (name for name in ids if ids[name] >= BUILT_IN_TOKENS), key=ids.__getitem__
        )
        return Tokenizer.from_tokens(draft.tokens(), special_tokens=specials, rule=self.base.rule)
