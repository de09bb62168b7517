//! Tests of the administrators' console, the users' portal, and the explanation of a login.

mod connections;
mod explain;
mod keys;
mod portal;
mod public_listener;
mod sessions;

use crate::support::*;

#[derive(Debug, PartialEq)]
struct JsonResponse {
    status: u16,
    body: Value,
}

/// Makes the calls that the pages' scripts make, and keeps the session as a browser would.
#[derive(Clone)]
struct Browser<'a> {
    server: &'a ApiClient,
    /// Either `console` or `portal`.
    frontend: &'static str,
    /// The session cookie as `name=value`, or empty before a sign-in.
    cookie: String,
    csrf_token: String,
}

impl<'a> Browser<'a> {
    fn console(server: &'a ApiClient) -> Self {
        Self { server, frontend: "console", cookie: String::new(), csrf_token: String::new() }
    }

    fn portal(server: &'a ApiClient) -> Self {
        Self { frontend: "portal", ..Self::console(server) }
    }

    /// POSTs to one of the frontend's calls, such as `sign-in`, and keeps any session that it sets.
    fn call(&mut self, name: &str, body: Value) -> JsonResponse {
        let path = format!("/{}/{name}", self.frontend);
        let body = body.to_string();
        let response = self.server.send_raw("POST", &path, &self.headers(), body.as_bytes());
        if let Some(set_cookie) = response.headers.get("set-cookie") {
            let (cookie, flags) = set_cookie.to_str().unwrap().split_once(';').unwrap();
            assert!(flags.contains("Secure; HttpOnly; SameSite=Strict"), "{flags}");
            self.cookie = cookie.into();
            self.csrf_token = response.json()["csrf"].as_str().unwrap_or("").into();
        }
        JsonResponse { status: response.status, body: response.json() }
    }

    fn sign_in(&mut self, username: &str, password: &str) -> JsonResponse {
        self.call("sign-in", json!({ "username": username, "password": password }))
    }

    /// Answers the question in `challenge`, which is the response to the last step of a sign-in.
    fn answer(&mut self, username: &str, challenge: &JsonResponse, answer: &str) -> JsonResponse {
        let ticket = &challenge.body["ticket"];
        self.call("answer", json!({ "username": username, "ticket": ticket, "answer": answer }))
    }

    /// Calls the REST API with this browser's session, and returns the status.
    fn api_status(&self, method: &str, path: &str) -> u16 {
        self.server.send_raw(method, path, &self.headers(), b"").status
    }

    /// Returns the headers of a request from one of the server's own pages.
    fn headers(&self) -> [(&str, &str); 4] {
        self.headers_from(&self.server.origin)
    }

    /// Returns the headers of a request from a page at `origin`.
    fn headers_from<'b>(&'b self, origin: &'b str) -> [(&'b str, &'b str); 4] {
        [
            ("Authorization", ""),
            ("Origin", origin),
            ("Cookie", &self.cookie),
            ("X-CSRF-Token", &self.csrf_token),
        ]
    }
}

#[test]
#[ignore = "needs Chromium and Playwright"]
fn an_administrator_and_a_help_desk_do_their_work_in_a_browser() {
    run_browser_script("browser_console.py", &TestSite::new("").start());
}

#[test]
#[ignore = "needs Chromium and Playwright"]
fn every_resource_has_pages_that_fit_a_phone_and_show_markup_as_text() {
    run_browser_script("browser_pages.py", &TestSite::new("").start());
}

#[test]
#[ignore = "needs Chromium and Playwright"]
fn a_form_shows_the_effect_of_its_change_before_it_is_saved() {
    run_browser_script("browser_impact.py", &TestSite::new("").start());
}

#[test]
#[ignore = "needs Chromium and Playwright"]
fn a_user_looks_after_their_account_in_a_browser() {
    run_browser_script("browser_portal.py", &TestServer::with_radius_client(""));
}
