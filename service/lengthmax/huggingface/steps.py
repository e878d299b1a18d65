"""The steps of a pipeline, as tokenizer.json spells them."""

from lengthmax.huggingface.document import Json

SPACE = "▁"

NFC = {"type": "NFC"}

_SELF_SPELLED = [*range(0x21, 0x7F), *range(0xA1, 0xAD), *range(0xAE, 0x100)]
_SHIFTED = [byte for byte in range(256) if byte not in _SELF_SPELLED]

_CHARACTER_OF = {byte: chr(byte) for byte in _SELF_SPELLED} | {
    byte: chr(0x100 + rank) for rank, byte in enumerate(_SHIFTED)
}
_BYTE_OF = {character: byte for byte, character in _CHARACTER_OF.items()}


def sequence(kind: str, *steps: Json) -> Json:
    return {"type": "Sequence", kind: list(steps)}


def byte_level(prefix_space: bool = False, regex: bool = True) -> Json:
    return {
        "type": "ByteLevel",
        "add_prefix_space": prefix_space,
        "trim_offsets": True,
        "use_regex": regex,
    }


def metaspace(prepend: str, split: bool = True) -> Json:
    return {"type": "Metaspace", "replacement": SPACE, "prepend_scheme": prepend, "split": split}


def split(pattern: Json, behavior: str = "Isolated") -> Json:
    return {"type": "Split", "pattern": pattern, "behavior": behavior, "invert": False}


def replace(old: str, new: str) -> Json:
    return {"type": "Replace", "pattern": {"String": old}, "content": new}


def byte_fallback_decoder(strip_space: bool) -> Json:
    steps = [replace(SPACE, " "), {"type": "ByteFallback"}, {"type": "Fuse"}]
    if strip_space:
        steps.append({"type": "Strip", "content": " ", "start": 1, "stop": 0})
    return sequence("decoders", *steps)


def bpe(model: Json, byte_fallback: bool = False, unknown: str | None = None) -> Json:
    """The tokens and merges of `model`, and none of its settings."""
    return {
        "type": "BPE",
        "vocab": model["vocab"],
        "merges": model["merges"],
        "dropout": None,
        "unk_token": unknown,
        "continuing_subword_prefix": None,
        "end_of_word_suffix": None,
        "fuse_unk": byte_fallback,
        "byte_fallback": byte_fallback,
        "ignore_merges": False,
    }


def unigram(model: Json, unknown: int) -> Json:
    return {"type": "Unigram", "vocab": model["vocab"], "unk_id": unknown, "byte_fallback": False}


def wordpiece(model: Json, unknown: str) -> Json:
    return {
        "type": "WordPiece",
        "vocab": model["vocab"],
        "unk_token": unknown,
        "continuing_subword_prefix": "##",
        "max_input_chars_per_word": 100,
    }


def template_processing(before: dict[str, int], after: dict[str, int]) -> Json:
    """A post-processor that puts tokens around a text. It treats each of a pair alike."""

    def template(text: str, type_id: int) -> list[Json]:
        def marks(names: dict[str, int]) -> list[Json]:
            return [{"SpecialToken": {"id": name, "type_id": type_id}} for name in names]

        return [*marks(before), {"Sequence": {"id": text, "type_id": type_id}}, *marks(after)]

    return {
        "type": "TemplateProcessing",
        "single": template("A", 0),
        "pair": template("A", 0) + template("B", 1),
        "special_tokens": {
            name: {"id": name, "ids": [id], "tokens": [name]}
            for name, id in (before | after).items()
        },
    }


def to_byte_level(token: bytes) -> str:
    """In GPT-2's alphabet, in which the step `ByteLevel` spells each byte as a character."""
    return token.decode("latin-1").translate(_CHARACTER_OF)


def from_byte_level(spelling: str) -> bytes:
    """What their decoder makes of a token. One that strays from the alphabet is taken as text."""
    try:
        return bytes(_BYTE_OF[character] for character in spelling)
    except KeyError:
        return spelling.encode()
