"""The texts of one JSON record, or exactly what is wrong with it."""

import json

from lengthmax.corpus.column import TextColumn
from lengthmax.corpus.errors import BadRecord, Fault

ARRAY = "a JSON array among objects that have a line each; pass --format json"
TOO_DEEP = "the JSON is nested too deeply"
# No number is ever used, so one object stands for them all, and a list of them takes little memory.
DECODER = json.JSONDecoder(parse_int=lambda _: 0, parse_float=lambda _: 0)


def texts_of_line(source: str, column: TextColumn) -> list[bytes]:
    # These are about the whole file, so they are not for skipping.
    if source.startswith("[") and source[1:100].lstrip()[:1] in ("", "{"):
        raise Fault(ARRAY)
    if source == "{":
        raise Fault("JSON spread over lines; pass --format json")
    try:
        record = DECODER.decode(source)
    except json.JSONDecodeError as error:
        raise BadRecord(
            f"not a whole JSON object on one line ({error.msg.removesuffix(' at')} "
            f"at character {error.pos + 1})"
        ) from None
    except RecursionError:
        raise BadRecord(TOO_DEEP) from None
    if not isinstance(record, dict):
        raise BadRecord("not a JSON object")
    return column.texts(record)


class BrokenRecords:
    """Decides what becomes of broken records: left out, or reported with a hint that is true."""

    def __init__(self, skip_invalid: bool) -> None:
        self._skip_invalid = skip_invalid
        self._has_good = False
        self._first: BadRecord | None = None

    def good(self) -> None:
        self._has_good = True
        self.settle()

    def bad(self, fault: Fault) -> None:
        """Returns if reading may go on, which may be only to see whether any record is good."""
        if not isinstance(fault, BadRecord):
            self.settle()
            raise fault
        if not self._skip_invalid:
            self._first = self._first or fault
            if self._has_good:
                self.settle()

    def settle(self) -> None:
        """Raise the fault that was put off, if any: the search for a good record ends here."""
        if self._first:
            self._first.is_the_rule = not self._has_good
            raise self._first
