"""Compares a FileDescriptorSet with the descriptors of the `p4runtime` package, and prints the result."""

import importlib
import json
import sys
from pathlib import Path

from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet

PUBLISHED = [
    "p4.v1.p4runtime_pb2",
    "p4.config.v1.p4info_pb2",
    "p4.config.v1.p4types_pb2",
    "google.rpc.status_pb2",
]
# BMv2's packet stream is in no package, and the tests on BMv2 are its check. The other is protobuf's own.
UNCHECKED = ["p4.bm", "google.protobuf"]


def members(scope, messages, enums):
    """Each field and enum value by its full name, with all about it that reaches the wire."""
    for enum in enums:
        for value in enum.value:
            yield f"{scope}.{enum.name}.{value.name}", value.number
    for message in messages:
        name = f"{scope}.{message.name}"
        for field in message.field:
            oneof = message.oneof_decl[field.oneof_index].name if field.HasField("oneof_index") else None
            yield f"{name}.{field.name}", (field.number, field.type, field.type_name, field.label, oneof)
        yield from members(name, message.nested_type, message.enum_type)


def facts(files):
    for file in files:
        yield from members(file.package, file.message_type, file.enum_type)
        for service in file.service:
            for rpc in service.method:
                parameters = (rpc.input_type, rpc.output_type, rpc.client_streaming, rpc.server_streaming)
                yield f"{file.package}.{service.name}.{rpc.name}", parameters


modules = map(importlib.import_module, PUBLISHED)
theirs = dict(facts(FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb) for module in modules))
files = FileDescriptorSet.FromString(Path(sys.argv[1]).read_bytes()).file
ours = dict(facts(file for file in files if file.package not in UNCHECKED))
differing = [[name, fact, theirs.get(name)] for name, fact in ours.items() if theirs.get(name) != fact]
print(json.dumps({"compared": len(ours), "differing": differing}))
