"""The text of one JSON record, or exactly what is wrong with it."""

import json

from lengthmax.corpus.errors import BadRecord, Fault
from lengthmax.corpus.options import ReadOptions

ARRAY = "a JSON array, not an object a line; convert it with: jq -c '.[]'"
_KINDS = {type(None): "null", bool: "true or false", list: "an array", dict: "an object"}


def text_of(source: str, options: ReadOptions) -> bytes:
    # These are about the whole file, so they are not for skipping.
    if source.startswith("[") and source[1:100].lstrip()[:1] in ("", "{"):
        raise Fault(ARRAY)
    if source == "{":
        raise Fault("JSON spread over lines; join them with jq -c, or pass --format text")
    try:
        record = json.loads(source, parse_int=float)
    except json.JSONDecodeError as error:
        raise BadRecord(
            f"not a whole JSON object on one line ({error.msg.removesuffix(' at')} "
            f"at character {error.pos + 1})"
        ) from None
    except RecursionError:
        raise BadRecord("the JSON is nested too deeply") from None
    if not isinstance(record, dict):
        raise BadRecord("not a JSON object")
    keys = list(record)
    column = options.find_column(keys)
    if column is None:
        raise BadRecord(options.no_column_among(keys))
    text = record[keys[column]]
    if not isinstance(text, str):
        raise BadRecord(f"{keys[column]!r} is {_KINDS.get(type(text), 'a number')}, not a string")
    try:
        return text.encode()
    except UnicodeEncodeError as error:
        raise BadRecord(f"half a surrogate pair (\\u{ord(text[error.start]):04x})") from None
