"""Prints an ECDSA certificate with another signature that also verifies.

Usage: negate_signature.py CERTIFICATE_FILE CA_FILE

If (r, s) is a valid signature, so is (r, n - s), where n is the order of the curve.
"""

import ssl
import sys
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import utils

certificate_file, ca_file = sys.argv[1:]
ca = x509.load_pem_x509_certificate(Path(ca_file).read_bytes())
der = ssl.PEM_cert_to_DER_cert(Path(certificate_file).read_text())

old_signature = x509.load_der_x509_certificate(der).signature
r, s = utils.decode_dss_signature(old_signature)
new_signature = utils.encode_dss_signature(r, ca.public_key().curve.group_order - s)

# A certificate is a SEQUENCE with a four-byte header. It ends in the signature, which is
# a BIT STRING with a three-byte header: the tag, the length and the count of unused bits.
before_signature = der[4 : -len(old_signature) - 3]
body = before_signature + bytes([3, len(new_signature) + 1, 0]) + new_signature
print(ssl.DER_cert_to_PEM_cert(b"\x30\x82" + len(body).to_bytes(2, "big") + body))
