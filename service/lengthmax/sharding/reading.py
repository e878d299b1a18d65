"""Which reading of its inputs a folder of shards holds, so that a run ends as it began."""

from lengthmax.corpus import Corpus

# 0.1.0 ignores a plan's `allowed_special`. With this it sees another fingerprint, and so never
# adds shards of plain text to a run that allows special tokens.
_WITH_SPECIALS = "+specials"


def choose_reading(corpus: Corpus, recorded: str | None, *, specials: bool) -> tuple[Corpus, str]:
    """What to read, and its fingerprint: as the `recorded` run did, if it had these inputs."""
    suffix = _WITH_SPECIALS if specials else ""
    own = corpus.fingerprint() + suffix
    if recorded not in (None, own):
        first, chosen = corpus.as_first_read(), {file.path for file in corpus.files}
        # The first reader took side files for documents. They may also have been added after the
        # run began, so try its reading both with and without them.
        for earlier in (first, first.without(lambda path: path not in chosen)):
            if earlier.fingerprint() + suffix == recorded:
                return earlier, recorded
    return corpus, own
