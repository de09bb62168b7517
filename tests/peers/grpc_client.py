"""Calls a lockout method of ZITADEL's management API through grpcio.

Usage: grpc_client.py ADDRESS CA_FILE KEY METHOD [MAX_PASSWORD_ATTEMPTS MAX_OTP_ATTEMPTS]

Prints the reply on one line, or the name of the error's status code.
"""

import sys
from pathlib import Path

import grpc
from google.protobuf import (
    descriptor_pb2,
    descriptor_pool,
    message_factory,
    text_format,
)

FIELD = descriptor_pb2.FieldDescriptorProto
# The messages are built here, so that the test needs no protoc. Each field is a name and
# a type, and fields are numbered from 1 in this order.
MESSAGES = {
    "Request": [("passwords", "UINT32"), ("codes", "UINT32")],
    "Time": [("seconds", "INT64"), ("nanos", "INT32")],
    "Details": [
        ("sequence", "UINT64"),
        ("created", "Time"),
        ("changed", "Time"),
        ("owner", "STRING"),
    ],
    "Policy": [
        ("details", "Details"),
        ("passwords", "UINT64"),
        ("codes", "UINT64"),
        ("is_default", "BOOL"),
    ],
    "Read": [("policy", "Policy"), ("is_default", "BOOL")],
    "Written": [("details", "Details")],
}

file = descriptor_pb2.FileDescriptorProto(name="lockout.proto", syntax="proto3")
for name, fields in MESSAGES.items():
    message = file.message_type.add(name=name)
    for number, (field, kind) in enumerate(fields, 1):
        added = message.field.add(name=field, number=number, label=FIELD.LABEL_OPTIONAL)
        if kind in MESSAGES:
            added.type, added.type_name = FIELD.TYPE_MESSAGE, f".{kind}"
        else:
            added.type = FIELD.Type.Value(f"TYPE_{kind}")
pool = descriptor_pool.DescriptorPool()
pool.Add(file)
types = {
    name: message_factory.GetMessageClass(pool.FindMessageTypeByName(name))
    for name in MESSAGES
}

address, ca_file, key, method, *limits = sys.argv[1:]
channel = grpc.secure_channel(
    address,
    grpc.ssl_channel_credentials(Path(ca_file).read_bytes()),
    options=[("grpc.enable_http_proxy", 0)],
)
call = channel.unary_unary(
    f"/zitadel.management.v1.ManagementService/{method}",
    request_serializer=types["Request"].SerializeToString,
    response_deserializer=types["Read" if "Get" in method else "Written"].FromString,
)
request = types["Request"](**dict(zip(["passwords", "codes"], map(int, limits))))
try:
    reply = call(request, metadata=[("authorization", f"Bearer {key}")], timeout=20)
    print(text_format.MessageToString(reply, as_one_line=True))
except grpc.RpcError as error:
    print(error.code().name)
