"""The content of tokenizer.json, in one spelling."""

import json

from lengthmax.huggingface.document import Document, Json, fault

STEPS = ("normalizer", "pre_tokenizer", "post_processor", "decoder")

_compact = json.JSONEncoder(
    ensure_ascii=False, allow_nan=False, sort_keys=True, separators=(",", ":")
).encode

_TEXT_ALONE = [{"Sequence": {"id": "A", "type_id": 0}}]

_EXACT_POWERS = [float(10**places) for places in range(23)]
_MOST_DIGITS = 2**64


def read_pipeline(file: Document) -> Json:
    """All but the added tokens. Truncation, padding and dropout are left out: none is applied."""
    steps = {step: file.get(step, dict) for step in STEPS}
    # transformers saves this where there was no post-processor.
    if file.part("post_processor").content.get("single") == _TEXT_ALONE:
        steps["post_processor"] = None
    model = _model(Document(file.name, file.require("model", dict)))
    return {"version": "1.0", "truncation": None, "padding": None, **steps, "model": model}


def token_ids(model: Json) -> dict[str, int]:
    if model["type"] == "Unigram":
        return {token: id for id, (token, _) in enumerate(model["vocab"])}
    return dict(model["vocab"])


def serialize(name: str, pipeline: Json) -> bytes:
    """One line, with sorted keys. `name` is the file to blame for what JSON cannot hold."""
    try:
        return _spell(pipeline).encode()
    except UnicodeEncodeError:
        raise fault(name, "has a lone surrogate, which UTF-8 cannot hold") from None
    except (ValueError, RecursionError) as error:
        raise fault(name, f"is not valid JSON: {error}") from None


def _spell(pipeline: Json) -> str:
    model = pipeline["model"]
    if model["type"] != "Unigram":
        return _compact(pipeline)
    vocab = ",".join(f"[{_compact(token)},{spell_score(s)}]" for token, s in model["vocab"])
    return _object(pipeline, model=_object(model, vocab=f"[{vocab}]"))


def _object(content: Json, **spelled: str) -> str:
    fields = (f"{_compact(k)}:{spelled.get(k) or _compact(content[k])}" for k in sorted(content))
    return f"{{{','.join(fields)}}}"


def _model(model: Document) -> Json:
    kind = model.get("type", str) or _unstated_type(model.content)
    content = model.content | {"type": kind}
    if kind == "Unigram":
        content["vocab"] = [_scored(model, entry) for entry in model.require("vocab", list)]
    else:
        for id in model.require("vocab", dict).values():
            model.check("vocab", id, int)
    if kind == "BPE":
        content |= {"dropout": None, "merges": _merges(model)}
    return content


def _unstated_type(model: Json) -> str:
    """Early releases of tokenizers wrote none."""
    if "merges" in model:
        return "BPE"
    if isinstance(model.get("vocab"), list):
        return "Unigram"
    return "WordPiece" if "max_input_chars_per_word" in model else "WordLevel"


def _scored(model: Document, entry: object) -> tuple[str, float]:
    match entry:
        case [str(token), float(score) | int(score)] if abs(score) < 1e300:
            return token, float(score)
    raise fault(model.name, f"has {entry!r:.40} in `vocab`, not a token and its score")


def _merges(model: Document) -> list[list[str]]:
    """As pairs. Older files have the lines of merges.txt, at times with its heading."""
    pairs = []
    for merge in model.require("merges", list):
        if isinstance(merge, str) and merge.startswith("#version"):
            continue
        match merge.split(" ") if isinstance(merge, str) else merge:
            case [str(), str()] as pair:
                pairs.append(pair)
            case _:
                raise fault(model.name, f"has {merge!r:.40} in `merges`, not a pair of tokens")
    return pairs


def as_the_crate_reads(model: Json) -> Json:
    """With Unigram's scores to the last bit, which breaks the tie between `--` `-` and `-` `--`.

    The tokenizers crate reads a number by rounding its digits to a float, and dividing that by a
    power of ten. So it can be a bit off, where a class that hands it the scores from Python is not.
    """
    if model["type"] != "Unigram":
        return model
    return model | {"vocab": [(token, _parsed_by_crate(score)) for token, score in model["vocab"]]}


def spell_score(score: float) -> str:
    """A spelling that the crate reads as `score`, and so does an exact parser.

    About one score in a thousand has none, and stays a bit off.
    """
    if _parsed_by_crate(score) != score:
        for places, power in enumerate(_EXACT_POWERS):
            digits = round(score * power)
            if abs(digits) < _MOST_DIGITS and digits / power == score:
                return f"{digits}e-{places}"
    return repr(score)


def _parsed_by_crate(score: float) -> float:
    text = repr(score)
    if "e" in text:  # No real score is this large or this small.
        return score
    whole, _, fraction = text.partition(".")
    return float(whole + fraction) / _EXACT_POWERS[len(fraction)]
