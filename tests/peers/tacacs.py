"""Sends one request with the tacacs_plus package, and prints the reply's status.

Usage: tacacs.py PORT SECRET ascii|pap|chap USER PASSWORD
       tacacs.py PORT SECRET authorize USER [ARGUMENT ...]
       tacacs.py PORT SECRET start|update|stop USER [ARGUMENT ...]

Set REMOTE_ADDRESS to say where the user of a login or an authorization is.
"""

import os
import sys

from tacacs_plus import flags
from tacacs_plus.client import TACACSClient

port, secret, action, user, *rest = sys.argv[1:]
client = TACACSClient("127.0.0.1", int(port), secret, timeout=20)
arguments = [text.encode() for text in rest]
remote_address = os.environ.get("REMOTE_ADDRESS", flags.TAC_PLUS_VIRTUAL_REM_ADDR)

if action in flags.TAC_PLUS_AUTHEN_TYPES:
    reply = client.authenticate(
        user,
        rest[0],
        authen_type=flags.TAC_PLUS_AUTHEN_TYPES[action],
        chap_ppp_id="7",
        chap_challenge="sixteen-byte-one",
        rem_addr=remote_address,
    )
    print(reply.human_status)
elif action == "authorize":
    reply = client.authorize(user, arguments=arguments, rem_addr=remote_address)
    texts = [reply.server_msg, *reply.arguments]
    print(reply.human_status, *(text.decode() for text in texts if text))
else:
    kind = flags.TAC_PLUS_ACCT_FLAGS[action]
    print(client.account(user, kind, arguments=arguments).human_status)
