"""Drives python-pskc: read FILE PASSPHRASE, or write FILE plain|passphrase|key."""

import sys

from pskc import PSKC

action, path, how = sys.argv[1:]
if action == "read":
    container = PSKC(path)
    container.encryption.derive_key(how)
    key = container.keys[0]
    assert key.check()
    print(key.serial, key.secret.hex(), key.response_length, key.time_interval)
else:
    container = PSKC()
    common = {"secret": b"12345678901234567890", "response_encoding": "DECIMAL"}
    urn = "urn:ietf:params:xml:ns:keyprov:pskc:"
    container.add_key(
        id=f"{how}-h", algorithm=urn + "hotp", counter=2, response_length=6, **common
    )
    container.add_key(
        id="2",
        serial=f"{how}-t",
        algorithm=urn + "totp",
        algorithm_suite="HMAC-SHA256",
        time_interval=30,
        response_length=8,
        **common,
    )
    if how == "passphrase":
        container.encryption.setup_pbkdf2("open sesame")
    elif how == "key":
        container.encryption.setup_preshared_key(key=bytes(range(16)))
    container.write(path)
