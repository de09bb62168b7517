"""Signs in to Apache with mod_auth_openidc, and out again, with JavaScript off."""

import contextlib
import os
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

from browser import (
    DATA,
    MARKUP,
    ORIGIN,
    PASSWORD,
    api,
    browser,
    check_page,
    click,
    expect_text,
    totp,
)

SEED = "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ"
MODULES = ["mpm_event", "authn_core", "authz_core", "authz_user", "auth_openidc"]
CONFIGURATION = """
ServerName 127.0.0.1
Listen 127.0.0.1:{port}
PidFile pid
ErrorLog /dev/stderr
DefaultRuntimeDir .
DocumentRoot .
ForceType text/plain
OIDCProviderMetadataURL {origin}/api/v1/oauth/.well-known/openid-configuration
OIDCCABundlePath {folder}/ca.pem
OIDCClientID {client_id}
OIDCClientSecret {client_secret}
OIDCRedirectURI http://127.0.0.1:{port}/private/back
OIDCCryptoPassphrase only-for-this-test
OIDCScope "openid profile"
OIDCPKCEMethod S256
OIDCCookieSameSite On
<Location /private>
AuthType openid-connect
Require claim preferred_username:ann
</Location>
"""


@contextlib.contextmanager
def apache(port, client):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        folder.chmod(0o755)
        (folder / "private").mkdir()
        (folder / "private/page").write_text("For staff only")
        (folder / "bye").write_text("Come again")
        shutil.copyfile(Path(DATA, "ca.pem"), folder / "ca.pem")
        lines = [
            f"LoadModule {module}_module /usr/lib/apache2/modules/mod_{module}.so"
            for module in MODULES
        ]
        if os.geteuid() == 0:
            lines += ["User nobody", "Group nogroup"]
        lines += [CONFIGURATION.format(port=port, origin=ORIGIN, folder=name, **client)]
        (folder / "conf").write_text("\n".join(lines))
        process = subprocess.Popen(
            ["apache2", "-X", "-d", name, "-f", "conf"], cwd=name
        )
        try:
            for _ in range(200):
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.1)
            yield
        finally:
            process.kill()
            process.wait()


def enter(page, **fields):
    for name, text in fields.items():
        page.fill(f"[name={name}]", text)
    page.keyboard.press("Enter")


with socket.create_server(("127.0.0.1", 0)) as free:
    PORT = free.getsockname()[1]
SITE = f"http://127.0.0.1:{PORT}"
api("POST", "fortitokens/", {"serial": "T", "seed": SEED})
ANN = {"username": "ann", "password": PASSWORD, "token_serial": "T"}
api("POST", "localusers/", ANN)
CLIENT = {"name": MARKUP, "redirect_uris": [f"{SITE}/private/back"]}
CLIENT["post_logout_redirect_uris"] = [f"{SITE}/bye"]

with apache(PORT, api("POST", "oauthclients/", CLIENT)), browser(scripts=False) as tab:
    tab.goto(f"{SITE}/private/page")
    enter(tab, username=f'">{MARKUP}', password="wrong")
    expect_text(tab, "The username or password is wrong")
    check_page(tab, "oauth-login")
    enter(tab, username="ann", password=PASSWORD)
    expect_text(tab, "Continue")
    check_page(tab, "oauth-code")
    enter(tab, answer=totp(SEED))
    expect_text(tab, "Your name")
    check_page(tab, "oauth-consent")
    click(tab, "Allow")
    expect_text(tab, "For staff only")

    tab.goto(f"{SITE}/private/back?logout={SITE}/bye")
    expect_text(tab, "Come again")
    tab.goto(f"{SITE}/private/page")
    expect_text(tab, "Password")
