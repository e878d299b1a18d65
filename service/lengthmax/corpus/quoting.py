"""Tables whose quotes do not mean what the CSV standard says."""

import re
from collections.abc import Iterable, Iterator, Sequence

_ESCAPE = re.compile(r'\\(["\\])')


def with_quotes_doubled(lines: Iterable[str], delimiter: str) -> Iterator[str]:
    """Spark's lines, as standard CSV. A backslash is an escape only within quotes."""
    quoted_field = re.compile(
        rf'(?:^|(?<={re.escape(delimiter)}))( ?")([^"\\]*(?:\\.[^"\\]*)*)("?)', re.DOTALL
    )
    is_open = False

    def standard(field: re.Match[str]) -> str:
        nonlocal is_open
        is_open = not field[3]
        text = _ESCAPE.sub(lambda escape: '""' if escape[1] == '"' else "\\", field[2])
        return field[1] + text + field[3]

    for line in lines:
        opener = '"' if is_open else ""
        yield quoted_field.sub(standard, opener + line).removeprefix(opener)


def swallows_rows(row: Sequence[str], delimiter: str, column: int) -> bool:
    """Whether a quote that was only text has joined lines that are each a whole row."""
    if len(row) < 2 or any('"' in cell for cell in row):
        return False
    lines = [line.split(delimiter) for line in re.split(r"\r?\n", delimiter.join(row))]
    if any(len(cells) != len(row) for cells in lines):
        return False
    shapes = {tuple(map(_shape, cells[:column] + cells[column + 1 :])) for cells in lines}
    # Prose has a comma on every line often enough, so only ids and labels are evidence.
    return len(lines) > 1 and len(shapes) == 1 and bool(set(*shapes) & {"number", "word"})


def _shape(cell: str) -> str:
    if re.fullmatch(r"-?[\d.]+", cell):
        return "number"
    return "word" if re.fullmatch(r"\S+", cell) else "other"
