"""Opens the list, the form and a record of every resource, with markup wherever it is taken."""

import urllib.error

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
    set_up_console,
    submit,
)

RECORDS = {
    "localusers": {"username": "user1", "password": PASSWORD},
    "usergroups": {"name": MARKUP, "users": ["/api/v1/localusers/2/"]},
    "radiusclients": {"name": MARKUP, "address": "192.0.2.1", "secret": MARKUP},
    "tacplusclients": {"name": MARKUP, "address": "192.0.2.1", "secret": MARKUP},
    "radiuspolicyclient": {"policy_name": "Default", "client_name": MARKUP},
    "tacplusrules": {"name": MARKUP, "services": [{"name": MARKUP}]},
    "fortitokens": {"serial": MARKUP, "seed": "GEZDGNBVGY3TQOJQ"},
    "macgroups": {"name": MARKUP},
    "usergroups/1/radiusattributes": {"attribute": "Filter-Id", "attr_val": MARKUP},
}


def fill_with_markup():
    """Creates RECORDS, and writes MARKUP to each empty field. Returns how many took it."""
    taken = 0
    for path, body in RECORDS.items():
        uri = api("POST", f"{path}/", body)["resource_uri"]
        for name, value in api("GET", uri).items():
            if value != "":
                continue
            try:
                if api("PATCH", uri, {name: MARKUP})[name] == MARKUP:
                    taken += 1
            except urllib.error.HTTPError as refusal:
                assert refusal.code in (400, 405), name
    return taken


def visit(page, route):
    # With the old heading gone, the next one to appear belongs to the new page.
    page.evaluate("document.querySelector('h1').remove()")
    page.evaluate("route => location.hash = route", route)
    expect(page.locator("h1")).not_to_have_text("Not available")
    expect(page.get_by_text("Loading…")).to_have_count(0)
    check_page(page, "page-" + route[2:].replace("/", "-"))


with browser() as page:
    assert fill_with_markup() >= 10
    set_up_console(page)
    expect_text(page, MARKUP)
    visit(page, "#/settings")
    routes = page.eval_on_selector_all(".index a", "all => all.map(a => a.hash)")
    assert len(routes) > 40, routes
    expect(page.get_by_role("heading", name="Other", exact=True)).to_have_count(0)
    for route in routes:
        visit(page, route)
        # A list links to its records, and to the form for a new one.
        links = "td:first-child a, .heading a[href$='/new']"
        linked_routes = page.eval_on_selector_all(links, "all => all.map(a => a.hash)")
        for linked_route in linked_routes[:2]:
            visit(page, linked_route)
    for route in ["#/account", "#/explain", "#/api", "#/api/localusers"]:
        visit(page, route)
    expect_text(page, "username__icontains")

    # A resource with no page of its own: add, be refused, change and delete.
    visit(page, "#/r/smtpservers/new")
    submit(page, name="mail", address="127.0.0.1", sender_email="no address")
    expect(page.locator("[data-field=sender_email] .error")).to_contain_text("e-mail")
    submit(page, sender_email="postern@example.com")
    expect_title(page, "mail")
    submit(page, port="2525")
    expect_text(page, "Saved.")
    assert api("GET", "smtpservers/1/")["port"] == 2525
    click(page, "Delete")
    expect_text(page, "This cannot be undone.")
    click(page, "Delete")
    expect_text(page, "Nothing here yet")
