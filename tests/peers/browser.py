"""Helpers that the browser tests share.

Each test script takes: ORIGIN DATA_DIR RADIUS_PORT ACCOUNTING_PORT BINARY

With POSTERN_SCREENSHOTS set to a directory, each page that is checked is saved there. With
POSTERN_LIVE_ASSETS set, scripts and styles come from the source tree, not from the binary.
"""

import base64
import contextlib
import hmac
import json
import os
import shutil
import ssl
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

ORIGIN, DATA, RADIUS, ACCOUNTING, BINARY = sys.argv[1:6]
# WebAuthn needs a host name, and does not work on an IP address.
ORIGIN = ORIGIN.replace("127.0.0.1", "localhost")
PASSWORD = "right-password"
# Tests put this wherever text is taken. A page that fails to escape it gains an element.
MARKUP = "<img src=x id=injected>"
expect.set_options(timeout=20_000)


def api(method, path, body=None):
    """Calls the REST API as the built-in administrator, and returns the parsed reply."""
    key = Path(DATA, "admin.key").read_text().strip()
    path = path if path.startswith("/") else f"/api/v1/{path}"
    request = urllib.request.Request(
        ORIGIN + path,
        None if body is None else json.dumps(body).encode(),
        {"Authorization": f"Bearer {key}"},
        method=method,
    )
    trust = ssl.create_default_context(cafile=Path(DATA, "ca.pem"))
    with urllib.request.urlopen(request, context=trust) as reply:
        return json.loads(reply.read() or "null")


def radius_accepts(name, password, secret):
    """Logs in over RADIUS, and returns True if the login is accepted."""
    command = [BINARY, "test", "radius", name, "--server", f"127.0.0.1:{RADIUS}"]
    command += ["--secret", secret, "--password", password, "--timeout", "1"]
    done = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL)
    return done.returncode == 0


def totp(key, ahead=0):
    """Returns the TOTP code of a base32 key, `ahead` time steps from now."""
    step = int(time.time()) // 30 + ahead
    seed = base64.b32decode(key.replace(" ", ""))
    digest = hmac.digest(seed, step.to_bytes(8, "big"), "sha1")
    number = int.from_bytes(digest[digest[-1] & 15 :][:4], "big") & 0x7FFFFFFF
    return f"{number % 1_000_000:06}"


@contextlib.contextmanager
def browser(scripts=True):
    """Yields a page. A script error or a Content Security Policy violation fails the test."""
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(
            executable_path=shutil.which("chromium") or sys.exit("no chromium"),
            args=[
                "--ignore-certificate-errors",
                "--disable-quic",
                "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1",
            ],
        )
        page = chromium.new_page(
            viewport={"width": 1280, "height": 860}, java_script_enabled=scripts
        )
        page.set_default_timeout(20_000)
        errors = []

        def record_policy_violation(message):
            if "Policy" in message.text:
                errors.append(message)

        page.on("pageerror", lambda error: errors.append(error.stack))
        page.on("console", record_policy_violation)
        if os.environ.get("POSTERN_LIVE_ASSETS"):
            source = Path(__file__).parents[2] / "src/web/app"
            page.route(
                "**/static/app/*",
                lambda route: route.fulfill(path=source / Path(route.request.url).name),
            )
        try:
            yield page
        except Exception:
            print(errors, page.url, page.inner_text("body"), sep="\n")
            raise
        assert not errors, errors


def check_page(page, name):
    """Asserts that MARKUP was escaped, and that the page fits a phone and a desktop."""
    assert page.locator("#injected").count() == 0, name
    folder = os.environ.get("POSTERN_SCREENSHOTS")
    for width, scheme in [(390, "dark"), (1280, "light")]:
        page.set_viewport_size({"width": width, "height": 860})
        if folder:
            page.emulate_media(color_scheme=scheme)
            is_dialog = page.locator("dialog").count() > 0
            page.screenshot(
                path=f"{folder}/{name}-{width}.png", full_page=not is_dialog
            )
        assert page.evaluate("document.documentElement.scrollWidth") <= width, name


def click(page, name):
    """Clicks the button or link with this name, within the dialog if one is open."""
    within = page.locator("dialog") if page.locator("dialog").count() else page
    button = within.get_by_role("button", name=name, exact=True)
    link = within.get_by_role("link", name=name, exact=True)
    button.or_(link).first.click()


def submit(page, **fields):
    """Types into fields by their names, and presses Enter."""
    within = "dialog " if page.locator("dialog").count() else ""
    for name, text in fields.items():
        box = page.locator(f"{within}[data-field={name}] input").last
        box.fill(text)
    box.press("Enter")


def expect_text(page, text):
    expect(page.get_by_text(text).locator("visible=true").first).to_be_visible()


def expect_title(page, text):
    expect(page.locator("h1")).to_have_text(text)


def set_up_console(page):
    """Gives the administrator a password and a token, and returns the token's key."""
    page.goto(api("POST", "localapiadmin/1/setuplink/")["url"])
    key = page.locator(".seed code").inner_text()
    check_page(page, "setup")
    submit(page, password=PASSWORD, repeated_password=PASSWORD, code=totp(key))
    expect_title(page, "Dashboard")
    return key
