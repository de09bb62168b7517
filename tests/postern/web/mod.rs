//! The console, the portal and explaining a login.

mod connections;
mod explain;
mod keys;
mod portal;
mod sessions;

use crate::support::*;

/// What a browser keeps, for the calls that the pages make.
struct Browser<'a> {
    server: &'a ApiClient,
    side: &'static str,
    cookie: String,
    csrf: String,
}

impl<'a> Browser<'a> {
    fn new(server: &'a ApiClient, side: &'static str) -> Self {
        Self { server, side, cookie: String::new(), csrf: String::new() }
    }

    fn call(&mut self, name: &str, body: Value) -> (u16, Value) {
        let (path, body) = (format!("/{}/{name}", self.side), body.to_string());
        let reply = self.server.send_raw("POST", &path, &self.headers(), body.as_bytes());
        if let Some(line) = reply.headers.get("set-cookie") {
            let (cookie, flags) = line.to_str().unwrap().split_once(';').unwrap();
            assert!(flags.contains("Secure; HttpOnly; SameSite=Strict"), "{flags}");
            self.cookie = cookie.into();
            self.csrf = reply.json()["csrf"].as_str().unwrap_or("").into();
        }
        (reply.status, reply.json())
    }

    fn sign_in(&mut self, name: &str, password: &str) -> (u16, Value) {
        self.call("sign-in", json!({ "username": name, "password": password }))
    }

    fn answer(&mut self, name: &str, asked: &Value, text: &str) -> (u16, Value) {
        self.call("answer", json!({ "username": name, "ticket": asked["ticket"], "answer": text }))
    }

    /// The status of a call on the REST API.
    fn api(&self, method: &str, path: &str) -> u16 {
        self.server.send_raw(method, path, &self.headers(), b"").status
    }

    fn headers(&self) -> [(&str, &str); 4] {
        [
            ("Authorization", ""),
            ("Origin", &self.server.origin),
            ("Cookie", &self.cookie),
            ("X-CSRF-Token", &self.csrf),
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
fn a_user_looks_after_their_account_in_a_browser() {
    run_browser_script("browser_portal.py", &TestServer::with_radius_client(""));
}
