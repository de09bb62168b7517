//! OAuth, OpenID Connect, IAM names and Fabric.

mod codes;
mod fabric;
mod password;
mod tokens;

use crate::support::*;

const BACK: &str = "https://app.example.com/back";
/// RFC 7636, appendix B.
const VERIFIER: &str = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
const CHALLENGE: &str = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";

/// A registered client, as it talks to one node.
#[derive(Clone)]
pub struct App {
    pub api: ApiClient,
    uri: String,
    id: String,
    secret: Value,
}

impl App {
    /// `fields` are laid over those of a client that may use every grant.
    pub fn new(api: &ApiClient, fields: Value) -> Self {
        let all = json!({
            "name": "wiki",
            "redirect_uris": [BACK],
            "grant_types": ["authorization_code", "password", "refresh_token"],
        });
        let made =
            api.send_json("POST", "oauthclients/", merged(all, fields)).expect_status(201).json();
        let [uri, id] = ["resource_uri", "client_id"].map(|field| text(&made[field]).into());
        Self { api: api.clone(), uri, id, secret: made["client_secret"].clone() }
    }

    fn post(&self, endpoint: &str, fields: Value) -> (u16, Value) {
        let own = json!({ "client_id": self.id, "client_secret": self.secret });
        post(&self.api, &format!("oauth/{endpoint}/"), merged(own, fields))
    }

    fn password(&self, name: &str, more: Value) -> (u16, Value) {
        let own = json!({ "grant_type": "password", "username": name, "password": PASSWORD });
        self.post("token", merged(own, more))
    }

    #[track_caller]
    pub fn tokens(&self, name: &str) -> Value {
        let (status, tokens) = self.password(name, json!({}));
        assert_eq!(status, 200, "{tokens}");
        tokens
    }

    pub fn refresh(&self, tokens: &Value) -> (u16, Value) {
        let token = &tokens["refresh_token"];
        self.post("token", json!({ "grant_type": "refresh_token", "refresh_token": token }))
    }

    pub fn honours(&self, tokens: &Value) -> bool {
        let path = format!("oauth/verify_token/?client_id={}", self.id);
        let (status, body) = get(&self.api, &path, tokens);
        assert!(status == 200 || status == 401, "{status} {body}");
        status == 200
    }
}

#[track_caller]
fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_else(|| panic!("{value}"))
}

fn merged(mut base: Value, more: Value) -> Value {
    base.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    base
}

fn post(api: &ApiClient, path: &str, body: Value) -> (u16, Value) {
    let reply = api.send_raw("POST", path, &[("Authorization", "")], body.to_string().as_bytes());
    (reply.status, reply.json())
}

fn get(api: &ApiClient, path: &str, tokens: &Value) -> (u16, Value) {
    let bearer = format!("Bearer {}", text(&tokens["access_token"]));
    let reply = api.send_raw("GET", path, &[("Authorization", &bearer)], b"");
    (reply.status, reply.text.parse().unwrap_or_default())
}

#[test]
#[ignore = "needs Authlib"]
fn authlib_discovers_signs_in_and_verifies_across_a_key_rotation() {
    run_browser_script("oauth_client.py", &TestSite::new("").start());
}

#[test]
#[ignore = "needs Apache, mod_auth_openidc and Chromium"]
fn apache_signs_a_browser_in_and_out() {
    run_browser_script("browser_apache.py", &TestSite::new("").start());
}
