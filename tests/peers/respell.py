"""Prints an ECDSA certificate with its signature (r, s) as (r, n - s), which also verifies.

It takes the files of that certificate and of its authority.
"""

import ssl
import sys
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import utils

authority = x509.load_pem_x509_certificate(Path(sys.argv[2]).read_bytes())
der = ssl.PEM_cert_to_DER_cert(Path(sys.argv[1]).read_text())
old = x509.load_der_x509_certificate(der).signature
r, s = utils.decode_dss_signature(old)
new = utils.encode_dss_signature(r, authority.public_key().curve.group_order - s)
body = der[4 : -len(old) - 3] + bytes([3, len(new) + 1, 0]) + new
print(ssl.DER_cert_to_PEM_cert(b"\x30\x82" + len(body).to_bytes(2, "big") + body))
