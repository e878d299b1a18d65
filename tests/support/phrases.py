"""Tiny byte-level tokenizers of each design, and phrases found the obvious way on top of them."""

import json
import random
from functools import cache

from tokenizers import AddedToken, Regex, decoders, models, normalizers, trainers
from tokenizers import Tokenizer as Theirs
from tokenizers import pre_tokenizers as splitters

from lengthmax._engine import PhraseBase
from lengthmax.huggingface.steps import from_byte_level, to_byte_level
from support.samples import CODE, MULTILINGUAL
from support.text import speeches
from support.tiny_tokenizers import TOOL_MARKER, TURN_MARKERS, tiny_model_folder
from support.unicode import jumbles

# Patterns of our own, which have no fast path. The second leaves text between its matches.
_WORDS = r"(?i:'s|'t)|[^\r\n\p{L}\p{N}]?\p{L}+|\p{N}{1,2}| ?[^\s\p{L}\p{N}]+\n*|\s*\n|\s+(?!\S)|\s+"
_SOME_WORDS = r" ?\p{L}+(?:'s)?|\s+(?!\S)|\s+"


def _then_bytes(*steps, use_regex=False):
    last = splitters.ByteLevel(add_prefix_space=False, use_regex=use_regex)
    return splitters.Sequence([*steps, last])


DESIGNS = {
    "gpt2": splitters.ByteLevel(add_prefix_space=False),
    "digits": _then_bytes(splitters.Digits(individual_digits=True), use_regex=True),
    "prefix_space": splitters.ByteLevel(add_prefix_space=True),
    "inverted": _then_bytes(splitters.Split(Regex(_WORDS), "removed", invert=True)),
    "gaps": _then_bytes(
        splitters.Split(Regex(r"\p{N}{1,3}"), "isolated"),
        splitters.Split(Regex(_SOME_WORDS), "isolated"),
    ),
}


def base_folder(path, design="gpt2"):
    """A model's folder whose tokenizer composes accents, and lacks the byte 0 as SmolLM2's does."""
    folder = tiny_model_folder(path)
    (folder / "tokenizer.json").write_text(_file(design), encoding="utf-8")
    return folder


@cache
def _file(design):
    tokenizer = Theirs(models.BPE())
    tokenizer.normalizer, tokenizer.pre_tokenizer = normalizers.NFC(), DESIGNS[design]
    tokenizer.decoder = decoders.ByteLevel()
    alphabet = list(to_byte_level(bytes(range(1, 256))))
    trainer = trainers.BpeTrainer(vocab_size=900, initial_alphabet=alphabet, show_progress=False)
    tokenizer.train_from_iterator([speeches()[-1], CODE, *MULTILINGUAL], trainer)
    file = json.loads(tokenizer.to_str())
    # As in some converted vocabularies, no merge makes these.
    for word in (" zqxj", "zqxj"):
        file["model"]["vocab"][to_byte_level(word.encode())] = len(file["model"]["vocab"])
    tokenizer = Theirs.from_str(json.dumps(file))
    tokenizer.add_special_tokens(["<|endoftext|>", *TURN_MARKERS])
    tokenizer.add_tokens([AddedToken(TOOL_MARKER), AddedToken("note", single_word=True)])
    return tokenizer.to_str()


@cache
def awkward_texts(count=400):
    extra = [*TURN_MARKERS, TOOL_MARKER, "note", " zqxj", "zqxj", " of", ",", " and"]
    return [speeches()[-2][:6000], CODE, *MULTILINGUAL, *jumbles(count, extra * 2)]


def words_of(theirs, text):
    """The pre-tokens of `text`, as the `tokenizers` package splits it."""
    normalized = theirs.normalizer.normalize_str(text) if theirs.normalizer else text
    words = theirs.pre_tokenizer.pre_tokenize_str(normalized)
    return tuple(from_byte_level(word).decode() for word, _ in words)


def with_random_phrases(base, theirs, texts, count=1000):
    """`base` with runs of words from `texts`, of every kind that it accepts."""
    rng, judge = random.Random(0), PhraseBase(base._engine)
    splits = [words for text in texts if (words := words_of(theirs, text))]
    starts = ((words, rng.randrange(len(words))) for words in rng.choices(splits, k=count))
    runs = dict.fromkeys("".join(words[at : at + rng.randint(1, 4)]) for words, at in starts)
    return base.with_phrases(filter(judge.words_of_phrase, runs))


def naive_encoder(theirs, tok):
    """At each word take the longest phrase, or else the model's own tokens for the word."""
    ids = {words_of(theirs, text): id for id, text in enumerate(tok.phrases, tok.base.vocab_size)}
    added, longest = theirs.get_added_tokens_decoder(), max(map(len, ids))

    def encode_words(words):
        while words:
            runs = (words[:count] for count in range(longest, 0, -1))
            if run := next((run for run in runs if run in ids), None):
                yield ids[run]
            else:
                run = words[:1]
                letters = to_byte_level(run[0].encode())
                yield from (token.id for token in theirs.model.tokenize(letters))
            words = words[len(run) :]

    def encode(text):
        own, result, done = theirs.encode(text, add_special_tokens=False), [], 0
        for id, (start, end) in zip(own.ids, own.offsets, strict=True):
            if id in added:
                result += [*encode_words(words_of(theirs, text[done:start])), id]
                done = end
        return result + list(encode_words(words_of(theirs, text[done:])))

    return encode
