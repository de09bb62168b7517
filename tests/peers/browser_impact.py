"""An administrator checks the effect of changes in the console's forms, and saves none of them."""

from browser import (
    MARKUP,
    PASSWORD,
    api,
    browser,
    check_page,
    click,
    expect,
    expect_title,
    radius_accepts,
    set_up_console,
)

SECRET = "a-secret-for-the-test"


def add_records():
    api("POST", "localusers/", {"username": "ann", "password": PASSWORD})
    api("POST", "usergroups/", {"name": "staff"})
    client = {"name": MARKUP, "address": "127.0.0.1", "secret": SECRET}
    api("POST", "radiusclients/", client)
    link = {"policy_name": "Default", "client_name": MARKUP}
    api("POST", "radiuspolicyclient/", link)
    assert radius_accepts("ann", PASSWORD, SECRET)


def open_page(page, path, title):
    page.evaluate("route => location.hash = route", f"#/r/{path}")
    expect_title(page, title)


def field(page, name):
    return page.locator(f"[data-field={name}] input").last


def expect_effect(page, text):
    expect(page.locator(".effect").last).to_contain_text(text)


def check_a_policy(page):
    open_page(page, "radiuspolicies/1", "Default")
    field(page, "all_users").uncheck()
    click(page, "Check the effect")
    expect_effect(page, "1 user would lose access to 1 client.")
    expect_effect(page, f"ann at {MARKUP}, login: group_not_allowed")
    check_page(page, "policy-effect")
    assert api("GET", "radiuspolicies/1/")["all_users"]

    # An effect that no longer matches the form is taken away.
    field(page, "all_users").check()
    expect(page.locator(".effect")).to_be_empty()
    click(page, "Check the effect")
    expect_effect(page, "Nobody gains or loses access")


def check_a_new_client(page):
    open_page(page, "radiusclients/new", "New client")
    field(page, "name").fill("vpn")
    field(page, "address").fill("nowhere")
    click(page, "Check the effect")
    expect(page.locator("[data-field=address] .error")).not_to_be_empty()
    field(page, "address").fill("192.0.2.1")
    click(page, "Check the effect")
    expect_effect(page, "1 user would gain access to 1 client.")
    assert api("GET", "radiusclients/")["meta"]["total_count"] == 1


def check_a_new_member(page):
    api("PATCH", "radiuspolicies/1/", {"groups": ["/api/v1/usergroups/1/"]})
    open_page(page, "usergroups/1", "staff")
    click(page, "Add a member")
    page.locator("dialog [data-field=user] input").fill("ann")
    click(page, "Check the effect")
    expect(page.locator("dialog .effect")).to_contain_text("1 user would gain access")
    check_page(page, "member-effect")
    page.keyboard.press("Escape")
    expect(page.locator("dialog")).to_have_count(0)


def find_the_button_only_where_access_is_decided(page):
    button = page.get_by_role("button", name="Check the effect")
    for path, count in [
        ("tacplusrules/new", 1),
        ("timeranges/new", 1),
        ("devicegroups/new", 1),
        ("smtpservers/new", 0),
    ]:
        page.evaluate("document.querySelector('h1').remove()")
        page.evaluate("route => location.hash = route", f"#/r/{path}")
        page.locator("h1").wait_for()
        expect(button).to_have_count(count)


def follow_a_slow_check(page):
    """Reports the first answer as still running, so that the page has to poll for the result."""

    def as_running(route):
        job = api("POST", "config/preview/", route.request.post_data_json)
        route.fulfill(json={**job, "status": "running", "done": 40, "summary": []})

    page.route("**/config/preview/", as_running)
    open_page(page, "radiuspolicies/1", "Default")
    field(page, "all_users").check()
    click(page, "Check the effect")
    expect_effect(page, "1 user would gain access to 1 client.")


with browser() as page:
    add_records()
    set_up_console(page)
    check_a_policy(page)
    check_a_new_client(page)
    check_a_new_member(page)
    find_the_button_only_where_access_is_decided(page)
    follow_a_slow_check(page)
