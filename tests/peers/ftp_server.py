"""Serves one directory by FTP, to the user `backups` and to anonymous users.

Usage: ftp_server.py DIRECTORY PASSWORD

Prints its port.
"""

import sys

from pyftpdlib.authorizers import DummyAuthorizer
from pyftpdlib.handlers import FTPHandler
from pyftpdlib.servers import FTPServer

directory, password = sys.argv[1:]
# The permissions "elw" are to enter a directory, to list it and to write files.
FTPHandler.authorizer = DummyAuthorizer()
FTPHandler.authorizer.add_user("backups", password, directory, perm="elw")
FTPHandler.authorizer.add_anonymous(directory, perm="elw")
FTPHandler.auth_failed_timeout = 0
server = FTPServer(("127.0.0.1", 0), FTPHandler)
print(server.address[1], flush=True)
server.serve_forever()
