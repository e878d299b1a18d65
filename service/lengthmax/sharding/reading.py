"""Which reading of its inputs a folder of shards holds, so that a run ends as it began.

A plan's fingerprint also says how the text was read. A release that cannot read it that way then
finds a plan that is not its own, and so never adds shards of another kind.
"""

from lengthmax.corpus import Corpus

_SECOND_READER = "+reader2"
_WITH_SPECIALS = "+specials"


def choose_reading(corpus: Corpus, recorded: str | None, *, specials: bool) -> tuple[Corpus, str]:
    """What to read, and its fingerprint: as the `recorded` run did, if it had these inputs."""
    suffix = _WITH_SPECIALS if specials else ""
    by_second_reader = corpus.fingerprint() + _SECOND_READER + suffix
    own = by_second_reader if corpus.reader_version() > 1 else corpus.fingerprint() + suffix
    if recorded in (None, own, by_second_reader):
        return corpus, recorded or own
    first, chosen = corpus.as_first_read(), {file.path for file in corpus.files}
    # The first reader took side files for documents, but they may have appeared only since.
    for earlier in (first, first.without(lambda path: path not in chosen)):
        if earlier.rereadable and earlier.fingerprint() + suffix == recorded:
            return earlier, recorded
    return corpus, own
