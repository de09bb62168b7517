//! Probes the routes that the OpenAPI document lacks.
//!
//! A status alone proves little, since a stale link and an unknown route both give 404. A route
//! therefore counts only if its status or body differs from what the unknown routes give.

use super::plain_text;
use super::record::Facts;
use crate::support::{
    ApiClient, HOTP_CODES, OTP_SEED, PASSWORD, TestServer, TestSite, Value, json,
};

/// These are sent in order, with the administrator's API key and an empty JSON object.
const ROUTES: &[&str] = &[
    // Monitoring, and the API's descriptions of itself.
    "GET /healthz",
    "GET /readyz",
    "GET /metrics",
    "GET /api/v1/",
    "GET /api/v1/openapi.json",
    "GET /api/v1/realms/set/1;2/",
    "GET /api/v1/localusers/1/radiusattributes/schema/",
    // OAuth and OpenID Connect.
    "GET /.well-known/oauth-authorization-server/api/v1/oauth",
    "GET /api/v1/oauth/.well-known/oauth-authorization-server",
    "GET /api/v1/oauth/.well-known/openid-configuration",
    "GET /api/v1/oauth/.well-known/keys/",
    "GET /api/v1/oauth/authorize/",
    "POST /api/v1/oauth/authorize/",
    "GET /api/v1/oauth/login/",
    "POST /api/v1/oauth/login/",
    "GET /api/v1/oauth/logout/",
    "POST /api/v1/oauth/logout/",
    "POST /api/v1/oauth/logout/confirm/",
    "POST /api/v1/oauth/token/",
    "OPTIONS /api/v1/oauth/token/",
    "POST /api/v1/oauth/revoke_token/",
    "GET /api/v1/oauth/verify_token/",
    "GET /api/v1/oauth/userinfo/",
    "POST /api/v1/oauth/userinfo/",
    // Fabric, with and without the version.
    "POST /api/v1/fabric/authenticate",
    "GET /api/v1/fabric/device/status",
    "GET /api/v1/fabric/device/widget",
    "GET /api/v1/fabric/widget",
    "GET /api/v1/fabric/widget/sysinfo",
    "POST /api/fabric/authenticate",
    "GET /api/fabric/device/status",
    "GET /api/fabric/device/widget",
    "GET /api/fabric/widget",
    "GET /api/fabric/widget/sysinfo",
    // Pages.
    "GET /",
    "GET /console",
    "GET /console/",
    "GET /portal",
    "GET /portal/",
    "GET /activate/stale-code",
    "POST /activate/stale-code",
    "GET /push/stale-code",
    "POST /push/stale-code/approve",
    "POST /push/stale-code/deny",
    // SCEP, and the CA's public files.
    "GET /scep?operation=GetCACaps",
    "GET /scep?operation=GetCACert",
    "GET /scep?operation=PKIOperation",
    "POST /scep?operation=PKIOperation",
    "GET /app/cert/scep?operation=GetCACaps",
    "GET /cgi-bin/pkiclient.exe?operation=GetCACaps",
    "GET /pki/ca.pem",
    "GET /pki/1.crl",
    // Zitadel's lockout policy. Each group removes the policy that it adds.
    "GET /management/v1/policies/default/lockout",
    "GET /management/v1/policies/lockout",
    "POST /management/v1/policies/lockout",
    "PUT /management/v1/policies/lockout",
    "DELETE /management/v1/policies/lockout",
    "POST /zitadel.management.v1.ManagementService/GetDefaultLockoutPolicy",
    "POST /zitadel.management.v1.ManagementService/GetLockoutPolicy",
    "POST /zitadel.management.v1.ManagementService/AddCustomLockoutPolicy",
    "POST /zitadel.management.v1.ManagementService/UpdateCustomLockoutPolicy",
    "POST /zitadel.management.v1.ManagementService/ResetLockoutPolicyToDefault",
];

/// Each part of the server has its own answer to a route that it does not know.
const UNKNOWN_ROUTES: &[&str] = &[
    "GET /no-such-route",
    "POST /no-such-route",
    "GET /api/v1/no-such-route/",
    "GET /api/v1/oauth/no-such-route/",
    "GET /scep?operation=NoSuchOperation",
    "GET /pki/no-such-file",
    "PATCH /management/v1/policies/lockout",
    "POST /zitadel.management.v1.ManagementService/NoSuchMethod",
];

/// The console and the portal both serve these calls. `sign-out` ends the session, so it is last.
const BROWSER_CALLS: &[&str] = &[
    "session",
    "sign-in",
    "answer",
    "resync",
    "recover",
    "link",
    "use-link",
    "password",
    "new-token",
    "send-code",
    "enrol",
    "new-key",
    "add-key",
    "remove-key",
    "activate",
    "sign-out",
];

#[derive(PartialEq)]
struct Reply {
    status: u16,
    body: String,
}

pub fn collect() -> Facts {
    let server = TestSite::new("").start();
    server.patch("scepsettings/", json!({ "enabled": true }));
    server.add_token_user("user", "hotp");
    server
        .create("fortitokens/", json!({ "serial": "operator", "seed": OTP_SEED, "kind": "hotp" }));
    server.add_admin("operator", json!({ "password": PASSWORD, "token_serial": "operator" }));

    let mut facts = Facts::default();
    add_browser_calls(&mut facts, &server, "console", "operator");
    add_browser_calls(&mut facts, &server, "portal", "user");

    let unknown: Vec<Reply> = UNKNOWN_ROUTES.iter().map(|route| probe(&server, route)).collect();
    for route in ROUTES {
        add_route(&mut facts, route, &probe(&server, route), &unknown);
    }
    facts
}

fn probe(api: &ApiClient, route: &str) -> Reply {
    let (method, path) = route.split_once(' ').unwrap();
    let body = if matches!(method, "POST" | "PUT" | "PATCH") { json!({}) } else { Value::Null };
    let response = api.send_json(method, path, body);
    Reply { status: response.status, body: response.text }
}

fn add_route(facts: &mut Facts, route: &str, reply: &Reply, unknown: &[Reply]) {
    if unknown.contains(reply) {
        facts.add_failed_probe(format!("{route} is answered like an unknown route."));
    } else {
        facts.add(format!("route {route} {}", reply.status));
    }
}

/// Signs in first, because without a session most calls give the same 401 as an unknown one.
fn add_browser_calls(facts: &mut Facts, server: &TestServer, side: &str, username: &str) {
    let mut browser = Browser { api: server, side, cookie: String::new(), csrf: String::new() };
    browser.sign_in(username);
    let unknown = [browser.call("no-such-call", json!({}))];
    for name in BROWSER_CALLS {
        let reply = browser.call(name, json!({}));
        add_route(facts, &format!("POST /{side}/{name}"), &reply, &unknown);
    }
}

/// A browser's session with the console or the portal.
struct Browser<'a> {
    api: &'a ApiClient,
    side: &'a str,
    cookie: String,
    csrf: String,
}

impl Browser<'_> {
    fn sign_in(&mut self, username: &str) {
        let challenge = self.call("sign-in", json!({ "username": username, "password": PASSWORD }));
        let challenge: Value = serde_json::from_str(&challenge.body).unwrap();
        let answer =
            json!({ "username": username, "ticket": challenge["ticket"], "answer": HOTP_CODES[0] });
        let reply = self.call("answer", answer);
        assert_eq!(reply.status, 200, "cannot sign in to the {}: {}", self.side, reply.body);
    }

    fn call(&mut self, name: &str, body: Value) -> Reply {
        let path = format!("/{}/{name}", self.side);
        let headers = [
            ("Authorization", ""),
            ("Origin", &self.api.origin),
            ("Cookie", &self.cookie),
            ("X-CSRF-Token", &self.csrf),
        ];
        let response = self.api.send_raw("POST", &path, &headers, body.to_string().as_bytes());
        if let Some(header) = response.headers.get("set-cookie") {
            let (cookie, _attributes) = header.to_str().unwrap().split_once(';').unwrap();
            self.cookie = cookie.to_owned();
            self.csrf = plain_text(&response.json()["csrf"]);
        }
        Reply { status: response.status, body: response.text }
    }
}
