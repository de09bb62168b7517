"""Prints hashes of a password in many of passlib's formats, one to a line.

Usage: hashes.py PASSWORD
"""

import sys

from passlib import hash as schemes

for name in [
    "md5_crypt",
    "apr_md5_crypt",
    "ldap_md5_crypt",
    "ldap_sha1",
    "ldap_salted_md5",
    "ldap_salted_sha1",
    "ldap_salted_sha256",
    "ldap_salted_sha512",
    "nthash",
    "bsd_nthash",
]:
    print(getattr(schemes, name).hash(sys.argv[1]))
for name in [
    "sha256_crypt",
    "sha512_crypt",
    "pbkdf2_sha1",
    "pbkdf2_sha256",
    "pbkdf2_sha512",
    "ldap_pbkdf2_sha256",
    "django_pbkdf2_sha256",
]:
    for rounds in (1000, 5000):
        print(getattr(schemes, name).using(rounds=rounds).hash(sys.argv[1]))
