"""Computes the client's side of an MS-CHAPv2 login (RFC 2759 and RFC 3079).

Usage: mschap.py NAME PASSWORD

Prints JSON with the attributes of the request, and those that the Access-Accept must
carry, both in radclient's notation.
"""

import json
import os
import sys
from hashlib import sha1

from passlib.crypto.des import des_encrypt_block
from passlib.crypto.digest import lookup_hash
from passlib.hash import nthash

name, password = sys.argv[1:]
authenticator_challenge = os.urandom(16)
peer_challenge = os.urandom(16)

# GenerateNTResponse (RFC 2759, section 8.1). The name is hashed without its domain.
bare_name = name.split("\\")[-1].encode()
challenge_hash = sha1(peer_challenge + authenticator_challenge + bare_name).digest()[:8]
password_hash = nthash.raw(password)
des_keys = password_hash + bytes(5)
nt_response = b"".join(
    des_encrypt_block(des_keys[start : start + 7], challenge_hash)
    for start in (0, 7, 14)
)

# GenerateAuthenticatorResponse (RFC 2759, section 8.7).
password_hash_hash = lookup_hash("md4").const(password_hash).digest()
digest = sha1(
    password_hash_hash + nt_response + b"Magic server to client signing constant"
).digest()
authenticator_response = sha1(
    digest + challenge_hash + b"Pad to make it do more than one iteration"
).hexdigest()

# GetMasterKey (RFC 3079, section 3.4).
master_key = sha1(
    password_hash_hash + nt_response + b"This is the MPPE Master Key"
).digest()[:16]


def session_key(client_use, server_use):
    """Returns one direction's key in hex, as GetAsymmetricStartKey derives it."""
    label = (
        f"On the client side, this is the {client_use} key; "
        f"on the server side, it is the {server_use} key."
    )
    return sha1(master_key + bytes(40) + label.encode() + b"\xf2" * 40).hexdigest()[:32]


# The response and the success both start with the identifier 07.
request = [
    f"User-Name = {json.dumps(name)}",
    f"MS-CHAP-Challenge = 0x{authenticator_challenge.hex()}",
    f"MS-CHAP2-Response = 0x0700{(peer_challenge + bytes(8) + nt_response).hex()}",
]
accept = [
    "MS-CHAP2-Success = 0x07" + f"S={authenticator_response.upper()}".encode().hex(),
    "MS-MPPE-Send-Key = 0x" + session_key("receive", "send"),
    "MS-MPPE-Recv-Key = 0x" + session_key("send", "receive"),
]
print(json.dumps({"request": ", ".join(request), "accept": accept}))
