"""HuggingFace and SentencePiece tokenizers as subjects of an evaluation."""

import json
import re
from abc import abstractmethod
from collections.abc import Callable
from pathlib import Path

import numpy as np

from lengthmax._common.files import StrPath
from lengthmax._common.text_files import as_text, strip_mark
from lengthmax.errors import InputError, MissingExtraError
from lengthmax.evaluation.subject import Encoded, Ids, Subject
from lengthmax.huggingface.steps import from_byte_level

try:
    import sentencepiece
    import tokenizers
except ImportError as error:
    raise MissingExtraError.of("Comparing with other tokenizers", "eval") from error

# These libraries take hundreds of bytes of memory for each character in hand, so a longer
# document is encoded in slices. Each cut costs them about one token.
MAX_CHARACTERS = 4_000_000

_BYTE_PIECE = re.compile(r"<0x([0-9A-F]{2})>")


def load_peer(path: StrPath) -> Subject:
    """Open a `tokenizer.json`, a SentencePiece model, or a model folder that holds either.

    The result runs in its own library, so this needs the `eval` extra. Raises `OSError` if the file
    cannot be read, and `InputError` if it is of neither kind.
    """
    file = given = Path(path)
    if given.is_dir():
        usual = (given / name for name in ("tokenizer.json", "tokenizer.model", "spiece.model"))
        file = next(filter(Path.exists, usual), given / "tokenizer.json")
    content = file.read_bytes()
    try:
        if strip_mark(content)[0].lstrip().startswith(b"{"):
            definition = as_text(content, file.name)
            return HuggingFaceSubject(str(given), tokenizers.Tokenizer.from_str(definition))
        return SentencePieceSubject(str(given), content)
    except Exception as error:  # tokenizers raises nothing narrower
        raise InputError(
            f"{file} is neither a HuggingFace tokenizer.json nor a SentencePiece model "
            f"(a lengthmax vocabulary goes after --vocab): {error}"
        ) from error


class _Peer(Subject):
    def encode(self, texts: list[str]) -> Encoded:
        documents = []
        unknown_bytes = 0
        heads = [text[:MAX_CHARACTERS] for text in texts]
        for text, head_ids in zip(texts, self._encode_batch(heads), strict=True):
            parts = []
            for start in range(0, max(len(text), 1), MAX_CHARACTERS):
                part = text[start : start + MAX_CHARACTERS]
                ids = self._encode_batch([part])[0] if start else head_ids
                if self.unknown_id in ids:
                    unknown_bytes += sum(len(lost.encode()) for lost in self._unknown_text(part))
                parts.append(np.array(ids, dtype=np.uint32))
            documents.append(np.concatenate(parts))
        return Encoded(documents, unknown_bytes)

    @abstractmethod
    def _encode_batch(self, texts: list[str]) -> list[list[int]]: ...

    @abstractmethod
    def _unknown_text(self, text: str) -> list[str]:
        """The stretches of `text` that became the unknown token."""


class HuggingFaceSubject(_Peer):
    def __init__(self, name: str, tokenizer: tokenizers.Tokenizer) -> None:
        # A model's tokenizer.json often cuts or pads to its context, which would falsify counts.
        tokenizer.no_truncation()
        tokenizer.no_padding()
        tokenizer.encode_special_tokens = True
        self._tokenizer = tokenizer

        definition = json.loads(tokenizer.to_str())
        model = definition.pop("model")
        del definition["added_tokens"]
        read: Callable[[str], bytes]
        if '"ByteLevel"' in json.dumps(definition) or model.get("byte_level"):
            read = from_byte_level
        else:
            read = _reader(model.get("continuing_subword_prefix"), model.get("end_of_word_suffix"))

        vocabulary = tokenizer.get_vocab()
        tokens = [b""] * (max(vocabulary.values()) + 1)
        for spelling, id in vocabulary.items():
            tokens[id] = read(spelling)
        for id, added in tokenizer.get_added_tokens_decoder().items():
            tokens[id] = b"" if added.special else added.content.encode()
        unknown_id = vocabulary.get(model.get("unk_token"), model.get("unk_id"))
        if unknown_id is not None:
            tokens[unknown_id] = b""
        super().__init__(name, "huggingface", tokens, unknown_id)

    def decode(self, ids: Ids) -> str:
        return str(self._tokenizer.decode(ids.tolist(), skip_special_tokens=False))

    def _encode_batch(self, texts: list[str]) -> list[list[int]]:
        try:
            encodings = self._tokenizer.encode_batch_fast(texts, add_special_tokens=False)
        except Exception as error:  # such as a character it lacks, with no unknown token
            raise InputError(f"{self.name} cannot encode this text: {error}") from error
        return [encoding.ids for encoding in encodings]

    def _unknown_text(self, text: str) -> list[str]:
        encoding = self._tokenizer.encode(text, add_special_tokens=False)
        spans = zip(encoding.ids, encoding.offsets, strict=True)
        return [text[start:end] for id, (start, end) in spans if id == self.unknown_id]


class SentencePieceSubject(_Peer):
    def __init__(self, name: str, model: bytes) -> None:
        self._processor = processor = sentencepiece.SentencePieceProcessor()
        processor.load_from_serialized_proto(model)
        read = _reader()
        tokens = [
            b""
            if processor.is_control(id) or processor.is_unknown(id)
            else read(processor.id_to_piece(id))
            for id in range(processor.get_piece_size())
        ]
        super().__init__(name, "sentencepiece", tokens, processor.unk_id())

    def decode(self, ids: Ids) -> str:
        return str(self._processor.decode(ids.tolist()))

    def _encode_batch(self, texts: list[str]) -> list[list[int]]:
        return list(self._processor.encode(texts))

    def _unknown_text(self, text: str) -> list[str]:
        ids, pieces = self._processor.encode(text), self._processor.encode_as_pieces(text)
        return [piece for id, piece in zip(ids, pieces, strict=True) if id == self.unknown_id]


def _reader(continuation: str | None = None, word_end: str | None = None) -> Callable[[str], bytes]:
    """Turns the marks for word boundaries (`▁the`, `##ing`, `the</w>`) into plain spaces."""

    def read(spelling: str) -> bytes:
        if byte := _BYTE_PIECE.fullmatch(spelling):
            return bytes.fromhex(byte[1])
        if word_end and spelling.endswith(word_end):
            spelling = spelling.removesuffix(word_end) + " "
        if continuation:
            continues = spelling.startswith(continuation)
            spelling = spelling.removeprefix(continuation) if continues else " " + spelling
        return spelling.replace("▁", " ").encode()

    return read
