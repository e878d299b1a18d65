"""Encode requests that keep their text as the UTF-8 it arrived in.

The engine reads UTF-8, so a Python string in between would be built only to be converted back. On
the wire `string` and `bytes` are the same, and so these twins parse the very same messages.
"""

from typing import Any

from google.protobuf import descriptor_pool
from google.protobuf.descriptor_pb2 import FieldDescriptorProto, FileDescriptorProto
from google.protobuf.message import Message
from google.protobuf.message_factory import GetMessageClass

from lengthmax.errors import InputError
from lengthmax.v1 import tokenizer_pb2 as pb
from lengthmax.wire import count_characters

Undecoded = Any
"""An `EncodeRequest` or `EncodeBatchRequest` whose `text` or `texts` are unchecked bytes."""


def _twins(*kinds: type[Message]) -> dict[str, type[Message]]:
    file = FileDescriptorProto(
        name="lengthmax/undecoded.proto",
        package="lengthmax.undecoded",
        dependency=[pb.DESCRIPTOR.name],
        syntax="proto3",
    )
    for kind in kinds:
        twin = file.message_type.add()
        kind.DESCRIPTOR.CopyToProto(twin)
        twin.field[0].type = FieldDescriptorProto.TYPE_BYTES
    built = descriptor_pool.Default().AddSerializedFile(file.SerializeToString())
    return {
        f"{pb.DESCRIPTOR.package}.{name}": GetMessageClass(twin)
        for name, twin in built.message_types_by_name.items()
    }


TWINS = _twins(pb.EncodeRequest, pb.EncodeBatchRequest)
"""By the full name of the message that each stands in for."""


def characters(text: bytes) -> int:
    """The length of a text that must be UTF-8."""
    if (count := count_characters(text)) is not None:
        return count
    try:
        return len(text.decode())  # Only to learn where it fails.
    except UnicodeDecodeError as error:
        raise InputError(f"a text is not UTF-8 at byte {error.start}: send it as data") from None
