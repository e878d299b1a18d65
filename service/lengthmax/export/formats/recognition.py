"""Reading an export back as what it was made from. One that was edited is any model's tokenizer."""

from dataclasses import dataclass, field

from lengthmax._common.inputs import Rule
from lengthmax.errors import InputError
from lengthmax.export.formats.phrases import NOTE, remove_phrases
from lengthmax.export.formats.vocabulary import BYTES, NORMALIZER, Format, vocabulary_pipeline
from lengthmax.huggingface import ModelConfig, ModelFolder, ModelTokenizer
from lengthmax.huggingface.document import Json
from lengthmax.huggingface.model_folder import TOKENIZER
from lengthmax.huggingface.reader import loaded_pipeline
from lengthmax.huggingface.steps import from_byte_level
from lengthmax.huggingface.tokenizer_json import serialize, token_ids

_BUILT_IN = ["<eot>", "<pad>"]
_EDITED_PHRASES = (
    f"This export with phrases has been edited: {TOKENIZER} is used as it is, which is slower, and "
    "its phrases count as the model's own tokens, so `expand` leaves them."
)


@dataclass(frozen=True)
class VocabularyExport:
    """A Length-MAX vocabulary, as the arguments of `Tokenizer.from_tokens`."""

    tokens: list[bytes] = field(repr=False)
    special_tokens: list[str]
    rule: Rule
    config: ModelConfig


@dataclass(frozen=True)
class PhraseExport:
    """A model's own tokenizer, and the phrases that were added to it."""

    base: ModelTokenizer
    phrases: list[str] = field(repr=False)


def read_export(folder: ModelFolder) -> VocabularyExport | PhraseExport | ModelTokenizer | None:
    """What `folder` holds, or None if it bears no mark of an export."""
    is_vocabulary = _resembles_vocabulary(folder.pipeline)
    if not (is_vocabulary or NOTE in folder.config.content):
        return None
    # The class of a model that lies beside an export would replace the steps that make it one.
    pipeline, config = loaded_pipeline(folder, may_rebuild=False)
    note = folder.config.part(NOTE).content
    pipeline, phrases = remove_phrases(pipeline, note)
    if note and not phrases:
        config.caveats.append(_EDITED_PHRASES)
    model = ModelTokenizer(serialize(folder.tokenizer.name, pipeline), config)
    if is_vocabulary and (vocabulary := _vocabulary(pipeline, config)):
        return vocabulary
    return PhraseExport(model, phrases) if phrases else model


def _resembles_vocabulary(pipeline: Json) -> bool:
    return bool(pipeline["normalizer"] == NORMALIZER and pipeline["model"]["type"] != "BPE")


def _vocabulary(pipeline: Json, config: ModelConfig) -> VocabularyExport | None:
    """Guess the vocabulary, export it again, and see whether that gives `pipeline`."""
    specials = [token["content"] for token in pipeline["added_tokens"]]
    ids = token_ids(pipeline["model"])
    spellings = sorted(ids, key=ids.__getitem__)[BYTES + len(specials) :]
    tokens = [from_byte_level(spelling) for spelling in spellings]
    if specials[: len(_BUILT_IN)] != _BUILT_IN or not all(tokens):
        return None
    rule, format = _rule_and_format(pipeline)
    try:
        if vocabulary_pipeline(tokens, specials, rule, format) == pipeline:
            return VocabularyExport(tokens, specials[len(_BUILT_IN) :], rule, config)
    except (InputError, UnicodeDecodeError, RecursionError):
        pass  # No vocabulary that can be exported has such tokens.
    return None


def _rule_and_format(pipeline: Json) -> tuple[Rule, Format]:
    """The only ones that can have given `pipeline`."""
    match pipeline:
        case {"model": {"type": "Unigram"}}:
            return "fewest", "transformers"
        case {"pre_tokenizer": {"pattern": {"Regex": str(regex)}}}:
            # Only the regex of `words` starts with a group: in a token, a bracket is escaped.
            return "words" if regex.startswith("(?:") else "longest", "transformers"
    return "longest", "tokenizers"
