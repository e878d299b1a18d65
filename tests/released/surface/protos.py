"""The gRPC surface: services, RPCs, messages, fields and enum values."""

from importlib import import_module
from pathlib import Path

from google.protobuf.descriptor_pb2 import FieldDescriptorProto, FileDescriptorProto

import lengthmax


def surface():
    return {name: traits for file in files() for name, traits in describe(file)}


def files():
    package = Path(lengthmax.__file__).parent
    for stub in sorted(package.rglob("*_pb2.py")):
        module = import_module(".".join(stub.relative_to(package.parent).with_suffix("").parts))
        yield FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)


def describe(file):
    # The file decides which generated module a program imports a name from.
    home = f"in {file.name}"
    for service in file.service:
        yield f"{file.package}.{service.name}", ["service", home]
        for rpc in service.method:
            takes = f"takes {'a stream of ' * rpc.client_streaming}{rpc.input_type[1:]}"
            gives = f"gives {'a stream of ' * rpc.server_streaming}{rpc.output_type[1:]}"
            yield f"{file.package}.{service.name}.{rpc.name}", [takes, gives]
    yield from _types(file.package, file.message_type, file.enum_type, home)


def _types(scope, messages, enums, home):
    for enum in enums:
        yield f"{scope}.{enum.name}", ["enum", home]
        for value in enum.value:
            yield f"{scope}.{enum.name}.{value.name}", [f"number {value.number}"]
    for message in messages:
        name = f"{scope}.{message.name}"
        yield name, ["message", home]
        for field in message.field:
            yield f"{name}.{field.name}", [f"number {field.number}", _type(field, message)]
        yield from _types(name, message.nested_type, message.enum_type, home)


def _type(field, message):
    scalar = FieldDescriptorProto.Type.Name(field.type).removeprefix("TYPE_").lower()
    name = field.type_name[1:] or scalar
    if field.label == FieldDescriptorProto.LABEL_REPEATED:
        return f"repeated {name}"
    if field.proto3_optional:
        return f"optional {name}"
    if field.HasField("oneof_index"):
        return f"{name} in oneof {message.oneof_decl[field.oneof_index].name}"
    return name
