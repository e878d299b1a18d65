"""Checks on where a run writes its vocabulary and its shards, so that no other work is lost."""

from dataclasses import replace
from pathlib import Path

from lengthmax._common.files import StrPath
from lengthmax.corpus import Corpus
from lengthmax.errors import InputError, VocabularyError
from lengthmax.sharding import ShardError, ShardSettings
from lengthmax.sharding.api import plan_for
from lengthmax.sharding.shard_folder import ShardFolder
from lengthmax.tokenizer import Tokenizer
from lengthmax.training.target import TrainTarget

# A larger file is taken to be text, rather than loaded to see whether it is a vocabulary.
MAX_VOCABULARY_FILE_BYTES = 64 << 20


class OtherVocabularyError(ShardError):
    """The shards turned out to be of another vocabulary than the one just learned."""

    tokenizer: Tokenizer
    """The one just learned."""


def apart_from_output(corpus: Corpus, output: Path) -> Corpus:
    """The result may replace an earlier one in an input folder, but never some of the text."""
    if not output.parent.is_dir():
        raise InputError(f"there is no folder {output.parent} for the output")
    rest = corpus.without(lambda path: path == output)
    if len(rest.files) < len(corpus.files) and not _vocabulary_id(output):
        raise InputError(f"{output} is one of the inputs; write the vocabulary elsewhere")
    return rest


def check_shards(shards: ShardFolder, corpus: Corpus, target: TrainTarget) -> None:
    """Refuse the shards of other work, as far as that can be told before training."""
    if recorded := shards.recorded_plan():
        shards.require_text(recorded, corpus)
        plan = plan_for(target.base, ShardSettings())
        # A vocabulary may come out smaller than was asked, but never larger.
        if target.base.vocab_size <= recorded.vocab_size <= target.settings.vocab_size:
            dtype = ShardSettings().dtype_for(recorded.vocab_size)
            plan = replace(plan, vocabulary_id=recorded.vocabulary_id, dtype=dtype)
        shards.require_settings(recorded, plan)


def refusal_of(
    learned: Tokenizer, shards: ShardFolder, output: StrPath | None, spare: Path | None
) -> OtherVocabularyError | None:
    """The error, if `shards` are of another vocabulary. Then `learned` is saved if it can be.

    It goes to `spare` if there is no `output`, or if that holds the vocabulary of the shards.
    """
    recorded = shards.recorded_plan()
    if recorded is None or recorded.vocabulary_id == learned.id:
        return None
    message = str(shards.refusal("other settings (another vocabulary)"))
    if output is None or _vocabulary_id(Path(output)) == recorded.vocabulary_id:
        output = spare
    if output is not None:
        learned.save(output)
        message += f". The new vocabulary is in {output}"
    error = OtherVocabularyError(message)
    error.tokenizer = learned
    return error


def _vocabulary_id(path: Path) -> str | None:
    if not path.is_file() or path.stat().st_size > MAX_VOCABULARY_FILE_BYTES:
        return None
    try:
        return Tokenizer.load(path).id
    except VocabularyError:
        return None
