"""GPT-2's byte-level alphabet, in which HuggingFace tokenizers spell bytes as characters."""

_SELF_SPELLED = [*range(0x21, 0x7F), *range(0xA1, 0xAD), *range(0xAE, 0x100)]
_SHIFTED = [byte for byte in range(256) if byte not in _SELF_SPELLED]

_CHARACTER_OF = {byte: chr(byte) for byte in _SELF_SPELLED} | {
    byte: chr(0x100 + rank) for rank, byte in enumerate(_SHIFTED)
}
_BYTE_OF = {character: byte for byte, character in _CHARACTER_OF.items()}


def spell(token: bytes) -> str:
    return token.decode("latin-1").translate(_CHARACTER_OF)


def read(spelling: str) -> bytes:
    """What their decoder makes of a token. One that strays from the alphabet is taken as text."""
    try:
        return bytes(_BYTE_OF[character] for character in spelling)
    except KeyError:
        return spelling.encode()
