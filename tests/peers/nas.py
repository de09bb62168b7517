"""A device that takes RFC 5176 orders and accounting, on pyrad.

It prints its port, then each request that verifies. Acct-Session-Id chooses how it answers.
"""

import io
import json
import socket
import sys

from pyrad import packet
from pyrad.dictionary import Dictionary

NAMES = Dictionary(
    io.StringIO(
        "ATTRIBUTE User-Name 1 string\n"
        "ATTRIBUTE NAS-IP-Address 4 ipaddr\n"
        "ATTRIBUTE Framed-IP-Address 8 ipaddr\n"
        "ATTRIBUTE Filter-Id 11 string\n"
        "ATTRIBUTE Class 25 string\n"
        "ATTRIBUTE Calling-Station-Id 31 string\n"
        "ATTRIBUTE Acct-Status-Type 40 integer\n"
        "ATTRIBUTE Acct-Session-Id 44 string\n"
        "ATTRIBUTE Error-Cause 101 integer\n"
    )
)

listener = socket.socket(type=socket.SOCK_DGRAM)
listener.bind(("127.0.0.1", 0))
print(listener.getsockname()[1], flush=True)
seen = set()
while True:
    data, peer = listener.recvfrom(4096)
    request = packet.AcctPacket(packet=data, secret=sys.argv[1].encode(), dict=NAMES)
    if not request.VerifyAcctRequest():
        continue
    values = {name: request[name] for name in request.keys() if isinstance(name, str)}
    print(json.dumps({"code": request.code, **values}), flush=True)
    session = values["Acct-Session-Id"][0]
    reply = request.CreateReply()
    reply.code = request.code + 1
    if session == "gone":
        reply.code += 1
        reply["Error-Cause"] = 503
    if session == "flaky" and data not in seen:
        reply.secret = b"another secret"
    seen.add(data)
    listener.sendto(reply.ReplyPacket(), peer)
