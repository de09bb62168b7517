"""A device, built on pyrad, that receives accounting and CoA or Disconnect requests.

Usage: nas.py SECRET

Prints its port, and then each authentic request as JSON. It acknowledges every request,
except for two values of Acct-Session-Id:

- `gone` gets a NAK that says that the session was not found.
- `flaky` gets a reply with the wrong secret, and a good one when it is retransmitted.
"""

import io
import json
import socket
import sys

from pyrad import packet
from pyrad.dictionary import Dictionary

DICTIONARY = Dictionary(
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

SESSION_CONTEXT_NOT_FOUND = 503

listener = socket.socket(type=socket.SOCK_DGRAM)
listener.bind(("127.0.0.1", 0))
print(listener.getsockname()[1], flush=True)
seen = set()
while True:
    data, peer = listener.recvfrom(4096)
    request = packet.AcctPacket(
        packet=data, secret=sys.argv[1].encode(), dict=DICTIONARY
    )
    if not request.VerifyAcctRequest():
        continue
    values = {name: request[name] for name in request.keys() if isinstance(name, str)}
    print(json.dumps({"code": request.code, **values}), flush=True)
    session = values["Acct-Session-Id"][0]
    reply = request.CreateReply()
    # The code of an ACK follows that of its request, and the code of a NAK follows that.
    reply.code = request.code + 1
    if session == "gone":
        reply.code += 1
        reply["Error-Cause"] = SESSION_CONTEXT_NOT_FOUND
    if session == "flaky" and data not in seen:
        reply.secret = b"another secret"
    seen.add(data)
    listener.sendto(reply.ReplyPacket(), peer)
