"""The peer's side of MS-CHAPv2 (RFC 2759 and 3079), in radclient's notation."""

import json
import os
import sys
from hashlib import sha1

from passlib.crypto.des import des_encrypt_block
from passlib.crypto.digest import lookup_hash
from passlib.hash import nthash

name, password = sys.argv[1:]
theirs, ours = os.urandom(16), os.urandom(16)
challenge = sha1(ours + theirs + name.split("\\")[-1].encode()).digest()[:8]
secret = nthash.raw(password)
padded = secret + bytes(5)
response = b"".join(
    des_encrypt_block(padded[at : at + 7], challenge) for at in (0, 7, 14)
)

base = lookup_hash("md4").const(secret).digest() + response
inner = sha1(base + b"Magic server to client signing constant").digest()
proof = sha1(inner + challenge + b"Pad to make it do more than one iteration")
master = sha1(base + b"This is the MPPE Master Key").digest()[:16]


def key(client, server):
    label = f"On the client side, this is the {client} key; on the server side, it is the {server} key."
    return sha1(master + bytes(40) + label.encode() + b"\xf2" * 40).hexdigest()[:32]


request = [
    f"User-Name = {json.dumps(name)}",
    f"MS-CHAP-Challenge = 0x{theirs.hex()}",
    f"MS-CHAP2-Response = 0x0700{(ours + bytes(8) + response).hex()}",
]
accept = [
    "MS-CHAP2-Success = 0x07" + f"S={proof.hexdigest().upper()}".encode().hex(),
    "MS-MPPE-Send-Key = 0x" + key("receive", "send"),
    "MS-MPPE-Recv-Key = 0x" + key("send", "receive"),
]
print(json.dumps({"request": ", ".join(request), "accept": accept}))
