"""An administrator sets up a firewall, and a help desk finds out why someone cannot log in."""

from browser import (
    MARKUP,
    PASSWORD,
    api,
    browser,
    click,
    expect,
    look,
    radius,
    see,
    set_up_console,
    submit,
    title,
    totp,
)


def add_a_device_from_its_event(page):
    assert not radius("user1", PASSWORD, "not-yet-known")
    click(page, "Events")
    see(page, "An unknown device is sending requests")
    click(page, "Add this device")
    expect(page.locator("[data-field=address] input")).to_have_value("127.0.0.1")
    secret = page.locator("[data-field=secret] input").input_value()
    submit(page, name=MARKUP, address="nowhere")
    expect(page.locator("[data-field=address] .error")).not_to_be_empty()
    look(page, "client-new")
    submit(page, address="127.0.0.1")
    see(page, f"set secret {secret}")
    look(page, "client-secret")
    click(page, "Done")
    title(page, MARKUP)
    look(page, "client")
    return secret


def add_a_user(page):
    click(page, "Users")
    see(page, "Nothing here yet")
    look(page, "users-empty")
    click(page, "Add a user")
    submit(page, username="user1", password="short", first_name=MARKUP)
    expect(page.locator("[data-field=password] .error")).to_contain_text("at least 8")
    submit(page, password=PASSWORD)
    title(page, "user1")


def find_out_why(page, secret):
    assert radius("user1", PASSWORD, secret)
    click(page, "Events")
    title(page, "Events")
    assert not radius(MARKUP, PASSWORD, secret)
    for _ in range(3):
        assert not radius("user1", "wrong-password", secret)
    assert not radius("user1", PASSWORD, secret)
    see(page, "Locked for a while after failed logins")
    expect(page.locator("td[data-head=User]", has_text=MARKUP)).to_have_text(MARKUP)
    look(page, "events")
    click(page, "Dashboard")
    see(page, "No user has this name")
    see(page, "Unlock")
    look(page, "dashboard")
    click(page, "Events")
    page.get_by_role("searchbox").fill("USER1")
    expect(page.locator("td[data-head=User]", has_text=MARKUP)).to_have_count(0)
    click(page, "Explain")
    see(page, "user1 would be refused")
    look(page, "explain")
    click(page, "Unlock")
    see(page, "user1 would be let in")
    assert radius("user1", PASSWORD, secret)


def reset_and_enrol(page, secret):
    click(page, "Open the user")
    click(page, "Reset password")
    see(page, "Set a new password")
    submit(page, password=MARKUP, repeated_password=MARKUP)
    see(page, "The password is set.")
    click(page, "Enrol a token")
    see(page, "Hand over the token")
    click(page, "Show the QR code")
    key = page.locator(".seed code").inner_text()
    look(page, "user-qr")
    click(page, "Done")
    see(page, "Replace token")
    look(page, "user")
    assert radius("user1", MARKUP + totp(key), secret)


def import_users(page):
    click(page, "Users")
    click(page, "Import")
    rows = "".join(f"bulk{n},{PASSWORD}\n" for n in range(60))
    for more, said in [("bad name,x\n", "Nothing was imported"), ("", "See the users")]:
        text = f"username,password\n{rows}{more}".encode()
        file = {"name": "users.csv", "mimeType": "text/csv", "buffer": text}
        page.locator("[type=file]").set_input_files(file)
        click(page, "Import")
        see(page, said)
    look(page, "import")
    click(page, "See the users")
    click(page, "Next")
    see(page, "26–50 of 61")
    page.get_by_role("searchbox").fill("BULK5")
    see(page, "1–11 of 11")
    look(page, "users")


def write_a_rule(page):
    click(page, "Groups")
    click(page, "Add a group")
    title(page, "New group")
    submit(page, name=MARKUP)
    click(page, "Add a member")
    page.locator("dialog").wait_for()
    submit(page, user="bulk7")
    see(page, "1–1 of 1")
    look(page, "group")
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
    title(page, "operators")
    look(page, "rule")
    rule = api("GET", "tacplusrules/1/")
    assert [one["action"] for one in rule["commands"]] == ["deny", "permit"], rule
    assert (rule["groups"], rule["privilege_level"]) == (["/api/v1/usergroups/1/"], 1)
    click(page, "Lockout")
    submit(page, failed_login_lockout_max_attempts="7")
    see(page, "Saved.")
    assert api("GET", "userlockoutpolicy/")["failed_login_lockout_max_attempts"] == 7


with browser() as page:
    key = set_up_console(page)
    look(page, "dashboard-empty")
    api("PATCH", "passwordpolicies/1/", {"storage": "reversible"})
    secret = add_a_device_from_its_event(page)
    add_a_user(page)
    find_out_why(page, secret)
    reset_and_enrol(page, secret)
    import_users(page)
    write_a_rule(page)
    click(page, "Sign out")
    title(page, "Sign in to the console")
    look(page, "sign-in")
    # By keyboard alone.
    page.keyboard.type("admin")
    page.keyboard.press("Tab")
    page.keyboard.type(f"{PASSWORD}\n")
    title(page, "One more step")
    page.keyboard.type(f"{totp(key, 1)}\n")
    title(page, "Dashboard")
    api("PATCH", "localapiadmin/1/", {"password": "another-password"})
    see(page, "Your session has ended")
