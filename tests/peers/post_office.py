"""A mail server and an HTTP gateway for SMS, both on loopback.

Usage: post_office.py [CERTIFICATE_FILE]

Prints the two ports as JSON, and then each message that arrives.

With a certificate, mail needs STARTTLS and the password "mail-password". A recipient that holds
"refused", or a number that ends in 999, is refused.
"""

import asyncio
import email
import email.policy
import json
import ssl
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.smtp import SMTP, AuthResult


def report(**fields):
    sys.stdout.write(json.dumps(fields) + "\n")
    sys.stdout.flush()


class Mailbox:
    async def handle_DATA(self, server, session, envelope):
        if "refused" in envelope.rcpt_tos[0]:
            return "550 no such mailbox"
        mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
        report(
            to=envelope.rcpt_tos[0], sender=str(mail["From"]), text=mail.get_content()
        )
        return "250 OK"


class Gateway(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        refused = '999"' in body
        if not refused:
            report(to=self.path, sender=self.headers["Authorization"], text=body)
        self.send_response(500 if refused else 200)
        self.end_headers()

    do_GET = do_POST

    def log_message(self, *_):
        pass


def check_password(server, session, envelope, mechanism, data):
    return AuthResult(success=data.password == b"mail-password", handled=False)


async def main():
    options = {}
    if len(sys.argv) > 1:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(sys.argv[1])
        options = {
            "tls_context": context,
            "require_starttls": True,
            "auth_required": True,
            "authenticator": check_password,
        }
    smtp = await asyncio.get_running_loop().create_server(
        lambda: SMTP(Mailbox(), hostname="localhost", **options), "127.0.0.1", 0
    )
    http = ThreadingHTTPServer(("127.0.0.1", 0), Gateway)
    threading.Thread(target=http.serve_forever, daemon=True).start()
    report(smtp=smtp.sockets[0].getsockname()[1], http=http.server_port)
    await smtp.serve_forever()


asyncio.run(main())
