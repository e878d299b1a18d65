"""The vocabulary that a run is to produce, less the tokens that it has yet to learn."""

from bisect import bisect_left
from dataclasses import dataclass

from lengthmax.errors import InputError, VocabularyError
from lengthmax.inputs import Rule
from lengthmax.joins import check_own_join
from lengthmax.tokenizer import Tokenizer
from lengthmax.training.draft import Draft
from lengthmax.training.settings import BUILT_IN_TOKENS, TrainSettings


def rule_to_extend(tokenizer: Tokenizer) -> Rule:
    """Its rule, if it can be extended at all."""
    if tokenizer.rule == "huggingface":
        raise InputError(
            "a model's own tokenizer cannot be extended: only a Length-MAX vocabulary can"
        )
    return tokenizer.rule


@dataclass(frozen=True)
class Target:
    base: Tokenizer
    """The vocabulary being extended, or one of bytes and special tokens alone."""
    rule: Rule
    wanted: int
    """The tokens to learn."""

    @classmethod
    def of(cls, settings: TrainSettings, extend: Tokenizer | None) -> "Target":
        for join in settings.joins:
            check_own_join(join)
        if extend is None:
            # Naming a built-in special token is harmless: every vocabulary has it.
            built_in = Tokenizer.from_tokens([]).special_tokens
            specials = [token for token in settings.special_tokens if token not in built_in]
            rule = settings.rule or "longest"
            base = Tokenizer.from_tokens([], special_tokens=specials, rule=rule)
        else:
            base, rule = extend, rule_to_extend(extend)
            if settings.rule not in (None, rule):
                advice = f": give --rule {rule} beside the preset" if settings.preset else ""
                raise InputError(
                    f"the vocabulary to extend has the rule {rule!r}, which stays{advice}"
                )
            if new := [name for name in settings.special_tokens if name not in base.special_tokens]:
                raise InputError(
                    f"extending cannot add the special token {new[0]!r}: it would move the old ids"
                )
        if settings.vocab_size <= base.vocab_size:
            kinds = "bytes and special tokens" if extend is None else "tokens being extended"
            raise InputError(f"vocab_size must be more than the {base.vocab_size:,} {kinds}")
        return cls(base, rule, settings.vocab_size - base.vocab_size)

    def start(self) -> Draft:
        return Draft.of(self.base.learned_tokens())

    def tokenizer(self, draft: Draft) -> Tokenizer:
        """With as many of the draft's tokens, from the first, as fit the encoder's automaton."""
        tokens = draft.tokens()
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
        try:
            grown = Tokenizer.from_tokens(tokens, special_tokens=specials, rule=self.rule)
        except VocabularyError:  # Learned tokens are valid, so only their size can be at fault.
            return None
        if (template := self.base.chat_template) is None:
            return grown
        return grown.with_chat_template(template, **self.base.named_tokens)
