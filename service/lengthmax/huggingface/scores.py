"""Unigram's scores, to the last bit, which breaks the tie between `--` `-` and `-` `--`.

The tokenizers crate reads a number by rounding its digits to a float, and dividing that by a power
of ten. So it can be a bit off, where a class that hands it the scores from Python is not.
"""

from lengthmax.huggingface.document import Json

_EXACT_POWERS = [float(10**places) for places in range(23)]
_MOST_DIGITS = 2**64


def as_the_crate_reads(model: Json) -> Json:
    if model["type"] != "Unigram":
        return model
    return model | {"vocab": [(token, _misread(score)) for token, score in model["vocab"]]}


def spell(score: float) -> str:
    """A spelling that the crate reads as `score`, and so does an exact parser.

    About one score in a thousand has none, and stays a bit off.
    """
    if _misread(score) != score:
        for places, power in enumerate(_EXACT_POWERS):
            digits = round(score * power)
            if abs(digits) < _MOST_DIGITS and digits / power == score:
                return f"{digits}e-{places}"
    return repr(score)


def _misread(score: float) -> float:
    text = repr(score)
    if "e" in text:  # No real score is this large or this small.
        return score
    whole, _, fraction = text.partition(".")
    return float(whole + fraction) / _EXACT_POWERS[len(fraction)]
