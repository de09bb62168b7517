"""An administrator sets up a firewall, and a help desk finds out why someone cannot log in."""

import subprocess

from browser import (
    MARKUP,
    PASSWORD,
    api,
    browser,
    check_page,
    click,
    expect,
    expect_text,
    expect_title,
    radius_accepts,
    set_up_console,
    submit,
    totp,
)


def add_a_device_from_its_event(page):
    assert not radius_accepts("user1", PASSWORD, "not-yet-known")
    click(page, "Events")
    expect_text(page, "An unknown device is sending requests")
    click(page, "Add this device")
    expect(page.locator("[data-field=address] input")).to_have_value("127.0.0.1")
    secret = page.locator("[data-field=secret] input").input_value()
    submit(page, name=MARKUP, address="nowhere")
    expect(page.locator("[data-field=address] .error")).not_to_be_empty()
    check_page(page, "client-new")
    submit(page, address="127.0.0.1")
    expect_text(page, f"set secret {secret}")
    check_page(page, "client-secret")
    click(page, "Done")
    expect_title(page, MARKUP)
    check_page(page, "client")
    return secret


def add_a_user(page):
    click(page, "Users")
    expect_text(page, "Nothing here yet")
    check_page(page, "users-empty")
    click(page, "Add a user")
    submit(page, username="user1", password="short", first_name=MARKUP)
    expect(page.locator("[data-field=password] .error")).to_contain_text("at least 8")
    submit(page, password=PASSWORD)
    expect_title(page, "user1")


def find_out_why(page, secret):
    assert radius_accepts("user1", PASSWORD, secret)
    click(page, "Events")
    expect_title(page, "Events")
    assert not radius_accepts(MARKUP, PASSWORD, secret)
    for _ in range(3):
        assert not radius_accepts("user1", "wrong-password", secret)
    assert not radius_accepts("user1", PASSWORD, secret)
    expect_text(page, "Locked for a while after failed logins")
    expect(page.locator("td[data-head=User]", has_text=MARKUP)).to_have_text(MARKUP)
    check_page(page, "events")
    click(page, "Dashboard")
    expect_text(page, "No user has this name")
    expect_text(page, "Unlock")
    check_page(page, "dashboard")
    click(page, "Events")
    page.get_by_role("searchbox").fill("USER1")
    expect(page.locator("td[data-head=User]", has_text=MARKUP)).to_have_count(0)
    click(page, "Explain")
    page.wait_for_url("**/*method=pap*")
    expect_text(page, "user1 would be refused")
    check_page(page, "explain")
    click(page, "Unlock")
    expect_text(page, "user1 would be let in")
    assert radius_accepts("user1", PASSWORD, secret)


def reset_and_enrol(page, secret):
    click(page, "Open the user")
    click(page, "Reset password")
    expect_text(page, "Set a new password")
    submit(page, password=MARKUP, repeated_password=MARKUP)
    expect_text(page, "The password is set.")
    click(page, "Enrol a token")
    expect_text(page, "Hand over the token")
    click(page, "Show the QR code")
    key = page.locator(".seed code").inner_text()
    check_page(page, "user-qr")
    click(page, "Done")
    expect_text(page, "Replace token")
    check_page(page, "user")
    assert radius_accepts("user1", MARKUP + totp(key), secret)


def import_users(page):
    click(page, "Users")
    click(page, "Import")
    rows = "".join(f"bulk{n},{PASSWORD}\n" for n in range(60))
    for extra_row, message in [
        ("bad name,x\n", "Nothing was imported"),
        ("", "See the users"),
    ]:
        text = f"username,password\n{rows}{extra_row}".encode()
        file = {"name": "users.csv", "mimeType": "text/csv", "buffer": text}
        page.locator("[type=file]").set_input_files(file)
        click(page, "Import")
        expect_text(page, message)
    check_page(page, "import")
    click(page, "See the users")
    click(page, "Next")
    expect_text(page, "26–50 of 61")
    page.get_by_role("searchbox").fill("BULK5")
    expect_text(page, "1–11 of 11")
    check_page(page, "users")


def write_a_rule(page):
    click(page, "Groups")
    click(page, "Add a group")
    expect_title(page, "New group")
    submit(page, name=MARKUP)
    click(page, "Add a member")
    page.locator("dialog").wait_for()
    submit(page, user="bulk7", expires_at="2099-01-02T03:04")
    expect_text(page, "1–1 of 1")
    expect_text(page, "2099")
    click(page, "Change end")
    page.locator("dialog").wait_for()
    submit(page, expires_at="")
    expect_text(page, "Permanent")
    check_page(page, "group")
    click(page, "TACACS+ rules")
    click(page, "Add a rule")
    page.get_by_label(MARKUP).check()
    commands = page.locator("[data-field=commands]")
    for action, pattern in [("permit", "show .*"), ("deny", "show secrets")]:
        commands.get_by_role("button", name="Add a row").click()
        commands.get_by_label("Action").last.select_option(action)
        commands.get_by_label("Pattern").last.fill(pattern)
    commands.get_by_role("button", name="Move up").click()
    submit(page, name="operators")
    expect_title(page, "operators")
    check_page(page, "rule")
    rule = api("GET", "tacplusrules/1/")
    assert [command["action"] for command in rule["commands"]] == ["deny", "permit"], (
        rule
    )
    assert rule["groups"] == ["/api/v1/usergroups/1/"], rule
    assert rule["privilege_level"] == 1, rule
    click(page, "Lockout")
    submit(page, failed_login_lockout_max_attempts="7")
    expect_text(page, "Saved.")
    assert api("GET", "userlockoutpolicy/")["failed_login_lockout_max_attempts"] == 7


def open_setting(page, name):
    click(page, "All settings")
    expect_title(page, "All settings")
    page.locator(".index").get_by_role("link", name=name, exact=True).click()
    expect_title(page, name)


def ticked(page, field):
    boxes = page.locator(f"[data-field={field}] :checked")
    return boxes.evaluate_all("all => all.map(box => box.value)")


def begin_from_the_defaults(page):
    """Checks that a new record's form shows, and saves, the same defaults as the API."""
    open_setting(page, "RADIUS policies")
    click(page, "Add a policy")
    expect_title(page, "New policy")
    methods = api("POST", "radiuspolicies/", {"name": "plain"})["methods"]
    assert "peap" in methods, methods
    assert ticked(page, "methods") == methods, methods
    check_page(page, "policy-new")
    submit(page, name="wifi")
    expect_title(page, "wifi")
    assert api("GET", "radiuspolicies/?name=wifi")["objects"][0]["methods"] == methods

    open_setting(page, "OAuth clients")
    click(page, "Add a client")
    expect_title(page, "New client")
    redirect_uri = "https://wiki.example/back"
    plain = api(
        "POST", "oauthclients/", {"name": "plain", "redirect_uris": [redirect_uri]}
    )
    assert ticked(page, "grant_types") == plain["grant_types"], plain
    page.get_by_label("Password", exact=True).check()
    page.get_by_label("Redirect URIs", exact=True).fill(redirect_uri)
    check_page(page, "oauth-new")
    submit(page, name="wiki")
    expect_text(page, "Copy this now")
    click(page, "Done")
    expect_title(page, "wiki")
    saved = api("GET", "oauthclients/?name=wiki")["objects"][0]
    assert set(saved["grant_types"]) == {"password", *plain["grant_types"]}, saved
    for field in ["scopes", "second_factor", "realms", "default_realm", "all_users"]:
        assert saved[field] == plain[field], field


def invite_a_device(page):
    open_setting(page, "SCEP requests and invitations")
    click(page, "Add a SCEP invitation")
    expect_title(page, "New SCEP invitation")
    with page.expect_response("**/scepreqs/") as reply:
        submit(page, username="user1")
    password = reply.value.json()["challenge_password"]
    expect(page.locator("dialog pre")).to_have_text(password)
    check_page(page, "scep-password")
    click(page, "Done")
    expect_title(page, "user1")


def replace_the_authority(page):
    old = api("GET", "certificateauthority/")
    open_setting(page, "Certificate authority")
    expect_text(page, old["subject"])
    expect(page.locator("pre")).to_have_text(old["certificate"])
    check_page(page, "authority")
    submit(page, name="Second CA")
    expect_text(page, "Replace the certificate authority?")
    click(page, "Cancel")
    expect(page.locator("[aria-busy]")).to_have_count(0)
    assert api("GET", "certificateauthority/") == old
    click(page, "Generate")
    expect_text(page, "Replace the certificate authority?")
    click(page, "Replace")
    expect_text(page, "CN=Second CA")
    assert "Second CA" in api("GET", "certificateauthority/")["subject"]


def revoke_a_certificate(page):
    command = (
        "openssl req -new -newkey rsa:2048 -nodes -keyout /dev/null -subj /CN=user1"
    )
    request = subprocess.run(
        command.split(), capture_output=True, text=True, check=True
    )
    open_setting(page, "User certificates")
    click(page, "Add a certificate")
    page.get_by_label("Signing request").fill(request.stdout)
    submit(page, username="user1")
    for reason, status in [("Certificate Hold", "On hold"), ("Superseded", "Revoked")]:
        expect(page.locator(".badge")).to_have_text("Active")
        click(page, "Revoke")
        page.get_by_label("Reason").select_option(reason)
        check_page(page, "certificate-revoke")
        click(page, "Revoke")
        expect(page.locator(".badge")).to_have_text(status)
        if status == "On hold":
            check_page(page, "certificate")
            click(page, "Release the hold")
    assert api("GET", "usercerts/1/")["revocation_reason"] == "Superseded"
    click(page, "User certificates")
    expect(page.locator("td[data-head=Status]")).to_have_text("Revoked")
    check_page(page, "certificates")


with browser() as page:
    key = set_up_console(page)
    check_page(page, "dashboard-empty")
    api("PATCH", "passwordpolicies/1/", {"storage": "reversible"})
    secret = add_a_device_from_its_event(page)
    add_a_user(page)
    find_out_why(page, secret)
    reset_and_enrol(page, secret)
    import_users(page)
    write_a_rule(page)
    begin_from_the_defaults(page)
    invite_a_device(page)
    replace_the_authority(page)
    revoke_a_certificate(page)
    click(page, "Sign out")
    expect_title(page, "Sign in to the console")
    check_page(page, "sign-in")
    # Signing in works by keyboard alone.
    page.keyboard.type("admin")
    page.keyboard.press("Tab")
    page.keyboard.type(f"{PASSWORD}\n")
    expect_title(page, "One more step")
    page.keyboard.type(f"{totp(key, 1)}\n")
    expect_title(page, "Dashboard")
    api("PATCH", "localapiadmin/1/", {"password": "another-password"})
    expect_text(page, "Your session has ended")
