"""Opens the list, the form and a record of every resource, with markup wherever it is taken."""

import urllib.error

from browser import (
    MARKUP,
    PASSWORD,
    api,
    browser,
    click,
    expect,
    look,
    see,
    set_up_console,
    submit,
    title,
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
    """Returns how many fields took it."""
    taken = 0
    for path, body in RECORDS.items():
        uri = api("POST", f"{path}/", body)["resource_uri"]
        for name, value in api("GET", uri).items():
            try:
                taken += (
                    value == "" and api("PATCH", uri, {name: MARKUP})[name] == MARKUP
                )
            except urllib.error.HTTPError as refusal:
                assert refusal.code in (400, 405), name
    return taken


def visit(page, route):
    page.evaluate("document.querySelector('h1').remove()")
    page.evaluate("route => location.hash = route", route)
    expect(page.locator("h1")).not_to_have_text("Not available")
    expect(page.get_by_text("Loading…")).to_have_count(0)
    look(page, "page-" + route[2:].replace("/", "-"))


with browser() as page:
    assert fill_with_markup() >= 10
    set_up_console(page)
    see(page, MARKUP)
    visit(page, "#/settings")
    routes = page.eval_on_selector_all(".index a", "all => all.map(a => a.hash)")
    assert len(routes) > 40, routes
    expect(page.get_by_role("heading", name="Other", exact=True)).to_have_count(0)
    for route in routes:
        visit(page, route)
        further = "td:first-child a, .heading a[href$='/new']"
        for inner in page.eval_on_selector_all(further, "all => all.map(a => a.hash)")[
            :2
        ]:
            visit(page, inner)
    for route in ["#/account", "#/explain", "#/api", "#/api/localusers"]:
        visit(page, route)
    see(page, "username__icontains")

    # A resource with no page of its own: add, be refused, change and delete.
    visit(page, "#/r/smtpservers/new")
    submit(page, name="mail", address="127.0.0.1", sender_email="no address")
    expect(page.locator("[data-field=sender_email] .error")).to_contain_text("e-mail")
    submit(page, sender_email="postern@example.com")
    title(page, "mail")
    submit(page, port="2525")
    see(page, "Saved.")
    assert api("GET", "smtpservers/1/")["port"] == 2525
    click(page, "Delete")
    see(page, "This cannot be undone.")
    click(page, "Delete")
    see(page, "Nothing here yet")
