"""Reads and writes files of token seeds (PSKC, RFC 6030) with python-pskc.

Usage: seeds.py read FILE PASSPHRASE
       seeds.py write FILE plain|passphrase|key

`read` prints the first token. `write` stores an HOTP and a TOTP token, in clear or
encrypted with a passphrase or a pre-shared key.
"""

import sys

from pskc import PSKC

action, path, protection = sys.argv[1:]
if action == "read":
    container = PSKC(path)
    container.encryption.derive_key(protection)
    key = container.keys[0]
    assert key.check()
    print(key.serial, key.secret.hex(), key.response_length, key.time_interval)
else:
    container = PSKC()
    common = {"secret": b"12345678901234567890", "response_encoding": "DECIMAL"}
    urn = "urn:ietf:params:xml:ns:keyprov:pskc:"
    container.add_key(
        id=f"{protection}-h",
        algorithm=urn + "hotp",
        counter=2,
        response_length=6,
        **common,
    )
    container.add_key(
        id="2",
        serial=f"{protection}-t",
        algorithm=urn + "totp",
        algorithm_suite="HMAC-SHA256",
        time_interval=30,
        response_length=8,
        **common,
    )
    if protection == "passphrase":
        container.encryption.setup_pbkdf2("open sesame")
    elif protection == "key":
        container.encryption.setup_preshared_key(key=bytes(range(16)))
    container.write(path)
