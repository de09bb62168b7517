//! Tests of the OAuth and OpenID Connect provider, IAM names, and the Fabric endpoints.

mod codes;
mod fabric;
mod password;
mod tokens;

use crate::support::*;

/// The redirect URI that every [`App`] registers. No test connects to it.
const REDIRECT_URI: &str = "https://app.example.com/back";

// The example from RFC 7636, appendix B.
const PKCE_VERIFIER: &str = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
const PKCE_CHALLENGE: &str = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";

#[derive(Debug, PartialEq)]
struct JsonResponse {
    status: u16,
    body: Value,
}

/// An application that is registered as an OAuth client.
///
/// A `tokens` argument is the body of a token response, with `access_token` and `refresh_token`.
#[derive(Clone)]
pub struct App {
    /// The node that the application talks to. A test replaces this after restarting the server.
    pub api: ApiClient,
    /// The URI of the client's record in the REST API.
    uri: String,
    client_id: String,
    /// The client's secret, or null for a public client.
    client_secret: Value,
}

impl App {
    /// Registers a client. Unless `overrides` says otherwise, it is called `wiki` and may use
    /// every grant.
    pub fn new(api: &ApiClient, overrides: Value) -> Self {
        let defaults = json!({
            "name": "wiki",
            "redirect_uris": [REDIRECT_URI],
            "grant_types": ["authorization_code", "password", "refresh_token"],
        });
        let fields = merged(defaults, overrides);
        let client = api.send_json("POST", "oauthclients/", fields).expect_status(201).json();
        Self {
            api: api.clone(),
            uri: as_str(&client["resource_uri"]).into(),
            client_id: as_str(&client["client_id"]).into(),
            client_secret: client["client_secret"].clone(),
        }
    }

    /// POSTs `fields` to an OAuth endpoint, such as `token`, with the client's credentials.
    fn post(&self, endpoint: &str, fields: Value) -> JsonResponse {
        let credentials =
            json!({ "client_id": self.client_id, "client_secret": self.client_secret });
        post_anonymously(&self.api, &format!("oauth/{endpoint}/"), merged(credentials, fields))
    }

    /// Asks for tokens by the password grant, with [`PASSWORD`] unless `overrides` has another.
    fn password_grant(&self, username: &str, overrides: Value) -> JsonResponse {
        let defaults =
            json!({ "grant_type": "password", "username": username, "password": PASSWORD });
        self.post("token", merged(defaults, overrides))
    }

    /// Gets tokens for a user by the password grant, and asserts that it succeeds.
    #[track_caller]
    pub fn tokens(&self, username: &str) -> Value {
        let response = self.password_grant(username, json!({}));
        assert_eq!(response.status, 200, "{}", response.body);
        response.body
    }

    /// Uses the refresh token. Returns the status, and the body with the new tokens.
    pub fn refresh(&self, tokens: &Value) -> (u16, Value) {
        let fields =
            json!({ "grant_type": "refresh_token", "refresh_token": tokens["refresh_token"] });
        let response = self.post("token", fields);
        (response.status, response.body)
    }

    /// Uses the refresh token, and returns only the status.
    fn refresh_status(&self, tokens: &Value) -> u16 {
        let (status, _) = self.refresh(tokens);
        status
    }

    /// Asks the server whether the access token is valid for this client.
    fn is_valid(&self, tokens: &Value) -> bool {
        let path = format!("oauth/verify_token/?client_id={}", self.client_id);
        let response = get_with_token(&self.api, &path, tokens);
        assert!(matches!(response.status, 200 | 401), "{response:?}");
        response.status == 200
    }
}

#[track_caller]
fn as_str(value: &Value) -> &str {
    value.as_str().unwrap_or_else(|| panic!("{value}"))
}

/// Returns the object `base` with the fields of `overrides` added or replaced.
fn merged(mut base: Value, overrides: Value) -> Value {
    base.as_object_mut().unwrap().extend(overrides.as_object().unwrap().clone());
    base
}

/// POSTs JSON with no Authorization header.
fn post_anonymously(api: &ApiClient, path: &str, body: Value) -> JsonResponse {
    let body = body.to_string();
    let response = api.send_raw("POST", path, &[("Authorization", "")], body.as_bytes());
    JsonResponse { status: response.status, body: response.json() }
}

/// GETs `path` with the access token as a bearer token. A body that is not JSON becomes null.
fn get_with_token(api: &ApiClient, path: &str, tokens: &Value) -> JsonResponse {
    let bearer = format!("Bearer {}", as_str(&tokens["access_token"]));
    let response = api.send_raw("GET", path, &[("Authorization", &bearer)], b"");
    JsonResponse { status: response.status, body: response.text.parse().unwrap_or_default() }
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
