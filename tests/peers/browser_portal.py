"""A user changes and recovers their password, enrols a token and registers a security key."""

import email
import email.policy
import queue
import re
import socket
import urllib.parse

from aiosmtpd.controller import Controller
from browser import (
    MARKUP,
    ORIGIN,
    PASSWORD,
    api,
    browser,
    check_page,
    click,
    expect,
    expect_text,
    expect_title,
    radius_accepts,
    submit,
    totp,
)

SECRET = "a-shared-secret-for-tests"
mail = queue.Queue()


class Mailbox:
    async def handle_DATA(self, server, session, envelope):
        message = email.message_from_bytes(
            envelope.content, policy=email.policy.default
        )
        mail.put(message.get_content())
        return "250 OK"


def start_mail():
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    Controller(Mailbox(), hostname="127.0.0.1", port=port).start()
    server = {"name": "mail", "address": "127.0.0.1", "port": port}
    api("POST", "smtpservers/", {**server, "sender_email": "postern@example.com"})
    api("PATCH", "system/external_ip_fqdn/", {"value": ORIGIN.split("//")[1]})


def sign_in(page, name, password):
    expect_title(page, "Sign in to your account")
    submit(page, username=name, password=password)


def password_and_token(page):
    """Changes the password, and enrols and replaces a token. Returns the token's key."""
    sign_in(page, "user1", PASSWORD)
    click(page, "Change password")
    expect_text(page, "Change your password")
    new = {"password": "second-password", "repeated_password": "second-password"}
    submit(page, current_password="wrong-password", **new)
    expect_text(page, "That was not accepted.")
    submit(page, current_password=PASSWORD)
    expect_text(page, "Your password is changed.")
    assert radius_accepts("user1", "second-password", SECRET)

    click(page, "Set up an app")
    first = page.locator(".seed code").inner_text()
    used_code = totp(first)
    submit(page, code=used_code)
    expect_text(page, "Your token is ready.")
    assert "An authenticator app was added." in mail.get(timeout=20)
    assert not radius_accepts("user1", "second-password" + used_code, SECRET)
    click(page, "Replace token")
    second = page.locator(".seed code").inner_text()
    submit(page, code=totp(second), current_code=totp(second))
    expect(page.locator("[data-field=current_code] .error")).not_to_be_empty()
    check_page(page, "portal-token")
    submit(page, current_code=totp(first, 1))
    expect(page.locator("dialog")).to_have_count(0)
    assert "An authenticator app was removed." in mail.get(timeout=20)
    click(page, "Sign out")
    return second


def recovery(page, key):
    click(page, "Forgot your password?")
    expect_title(page, "Recover your password")
    submit(page, username="user1")
    expect_title(page, "Check your mail")
    link = re.search(r"https://\S+", mail.get(timeout=20))[0]
    page.goto(link)
    expect_text(page, MARKUP)
    submit(page, answer="red", password=MARKUP, repeated_password=MARKUP)
    expect_text(page, "That is not the answer.")
    check_page(page, "portal-recovery")
    submit(page, answer=" Blue ")
    click(page, "Sign in")
    sign_in(page, "user1", MARKUP)
    expect_title(page, "One more step")
    page.goto(link)
    expect_title(page, "This link does not work")

    page.goto(f"{ORIGIN}/portal/#/resync")
    expect_title(page, "Resynchronise your token")
    check_page(page, "portal-resync")
    codes = {"current_code": totp(key, 20), "code": totp(key, 21)}
    submit(page, username="user1", password=MARKUP, **codes)
    expect_title(page, "Your token is in step")
    assert radius_accepts("user1", MARKUP + totp(key, 22), SECRET)
    click(page, "Back to signing in")


def oauth_login(page):
    back = f"{ORIGIN}/healthz"
    fields = {"name": "wiki", "redirect_uris": [back], "second_factor": "required"}
    client = api("POST", "oauthclients/", {**fields, "skip_consent": True})
    query = f"response_type=code&client_id={client['client_id']}&redirect_uri={back}"
    page.goto(f"{ORIGIN}/api/v1/oauth/authorize/?{query}")
    page.get_by_label("Username").fill("user2")
    page.get_by_label("Password").fill(PASSWORD)
    page.keyboard.press("Enter")
    expect_text(page, "Use your security key")
    check_page(page, "oauth-key")
    with page.expect_request(lambda request: request.method == "POST") as sent:
        click(page, "Use your security key")
    page.wait_for_url(f"{back}?code=*")
    # Replaying the key's answer must fail.
    form = dict(urllib.parse.parse_qsl(sent.value.post_data))
    again = page.request.post(sent.value.url, form=form, ignore_https_errors=True)
    assert "That key was not accepted." in again.text()
    page.goto(f"{ORIGIN}/portal/")


def security_key(page):
    devtools = page.context.new_cdp_session(page)
    devtools.send("WebAuthn.enable")
    options = {"protocol": "ctap2", "transport": "usb"}
    key = devtools.send("WebAuthn.addVirtualAuthenticator", {"options": options})
    sign_in(page, "user2", PASSWORD)
    click(page, "Add a key")
    expect_text(page, "A name for it")
    submit(page, name=MARKUP)
    expect_text(page, "The key is registered.")
    check_page(page, "portal")
    click(page, "Sign out")
    assert not radius_accepts("user2", PASSWORD, SECRET)
    sign_in(page, "user2", PASSWORD)
    expect_title(page, "One more step")
    check_page(page, "portal-key")
    click(page, "Use your security key")
    expect_title(page, "Your account")
    assert api("GET", "securitykeys/1/")["last_used_at"]
    click(page, "Sign out")

    oauth_login(page)

    # A cloned key is refused, because its signature counter has fallen behind.
    [credential] = devtools.send("WebAuthn.getCredentials", key)["credentials"]
    devtools.send("WebAuthn.clearCredentials", key)
    copy = {**key, "credential": {**credential, "signCount": 0}}
    devtools.send("WebAuthn.addCredential", copy)
    sign_in(page, "user2", PASSWORD)
    click(page, "Use your security key")
    expect_text(page, "That was not accepted.")
    assert api("GET", "events/?reason=wrong_key")["meta"]["total_count"] == 2


start_mail()
question = {"recovery_question": MARKUP, "recovery_answer": "blue"}
user = {"username": "user1", "password": PASSWORD, "email": "user1@example.com"}
api("POST", "localusers/", {**user, "recovery_by_question": True, **question})
api("POST", "localusers/", {"username": "user2", "password": PASSWORD, "fido": True})
with browser() as page:
    page.goto(f"{ORIGIN}/portal")
    recovery(page, password_and_token(page))
    security_key(page)
