"""Whether a vocabulary extends the tokenizer of a given model."""

from collections.abc import Sequence
from pathlib import Path

from lengthmax.errors import InputError
from lengthmax.tokenizer import Tokenizer


def own_tokenizer(model: Path, extended: Tokenizer) -> Tokenizer:
    """The tokenizer in the model's folder, which must have the tokens that `extended` builds on."""
    if not (model / "config.json").is_file():
        raise InputError(f"{model} is not a model's folder: there is no config.json in it")
    if not extended.phrases:
        raise InputError(
            f"the vocabulary has no phrases: make one with `lengthmax train --extend {model}`"
        )
    own = Tokenizer.load(model)
    if own.phrases:
        raise InputError(f"{model} already has phrases: adapt the model that it was made from")
    if _tokens(own) != _tokens(extended.base):
        raise _of_another_model(model)
    return own


def check_same_splits(
    model: Path, own: Tokenizer, extended: Tokenizer, texts: Sequence[bytes]
) -> None:
    """Equal tokens may still be merged in another order."""
    if own.encode_batch(texts) != extended.base.encode_batch(texts):
        raise _of_another_model(model)


def _tokens(tokenizer: Tokenizer) -> list[bytes]:
    return [
        tokenizer.decode_bytes([id], on_unknown=lambda *_: None)  # Ids may have gaps.
        for id in range(tokenizer.vocab_size)
    ]


def _of_another_model(model: Path) -> InputError:
    return InputError(
        f"the vocabulary extends another tokenizer than that of {model}: "
        f"make one with `lengthmax train --extend {model}`"
    )
