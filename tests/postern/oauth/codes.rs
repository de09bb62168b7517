//! Tests of the authorization code flow: its sign-in, consent and sign-out pages, and its codes.

use std::collections::BTreeMap;

use super::*;

/// The `state` of every authorization request. Its space and ampersand need escaping.
const STATE: &str = "a b&c";

/// A minimal browser, which keeps cookies and follows redirects within the server.
#[derive(Clone, Default)]
struct Browser {
    cookies: BTreeMap<String, String>,
    /// The status of the last response.
    status: u16,
    /// The body of the last response.
    page: String,
    /// The URL on another site to which the last response redirected, or empty if it did not.
    redirected_to: String,
}

impl Browser {
    /// Sends a request, and checks the security headers of the response.
    fn send(&mut self, api: &ApiClient, method: &str, path: &str, body: &str) -> &mut Self {
        let cookies: Vec<_> =
            self.cookies.iter().map(|(name, value)| format!("{name}={value}")).collect();
        let headers = [("Authorization", ""), ("Cookie", &cookies.join("; "))];
        let response = api.send_raw(method, path, &headers, body.as_bytes());

        for set_cookie in response.headers.get_all("set-cookie") {
            let (cookie, flags) = set_cookie.to_str().unwrap().split_once(';').unwrap();
            assert!(flags.contains("Secure; HttpOnly; SameSite=Lax"), "{flags}");
            let (name, value) = cookie.split_once('=').unwrap();
            self.cookies.insert(name.into(), value.into());
        }

        let header = |name| response.headers.get(name).map_or("", |value| value.to_str().unwrap());
        let location = header("location");
        if location.starts_with('/') {
            return self.get(api, location);
        }
        if response.status == 200 {
            assert!(header("content-security-policy").contains("frame-ancestors 'none'"));
        }
        self.status = response.status;
        self.redirected_to = location.into();
        self.page = response.text;
        self
    }

    fn get(&mut self, api: &ApiClient, path: &str) -> &mut Self {
        self.send(api, "GET", path, "")
    }

    /// Sends a valid authorization request for `app`, changed by `overrides`.
    fn authorize(&mut self, app: &App, overrides: Value) -> &mut Self {
        let defaults = json!({
            "client_id": app.client_id,
            "redirect_uri": REDIRECT_URI,
            "response_type": "code",
            "state": STATE,
            "code_challenge": PKCE_CHALLENGE,
            "code_challenge_method": "S256",
            "scope": "openid",
        });
        let query = url_encode(merged(defaults, overrides));
        self.get(&app.api, &format!("oauth/authorize/?{query}"))
    }

    /// Submits the form on the current page, with its CSRF token and `fields`.
    #[track_caller]
    fn submit(&mut self, api: &ApiClient, fields: Value) -> &mut Self {
        let action = self.quoted_text_after("action=\"");
        let csrf_token = self.quoted_text_after("name=\"csrf_token\" value=\"");
        let body = url_encode(merged(json!({ "csrf_token": csrf_token }), fields));
        self.send(api, "POST", &action, &body)
    }

    /// Returns the page's text from the end of `prefix` to the next double quote.
    #[track_caller]
    fn quoted_text_after(&self, prefix: &str) -> String {
        let Some((_, rest)) = self.page.split_once(prefix) else {
            panic!("{prefix} is not in {}", self.page);
        };
        rest.split('"').next().unwrap().to_owned()
    }

    #[track_caller]
    fn log_in(&mut self, api: &ApiClient, username: &str) -> &mut Self {
        self.submit(api, json!({ "username": username, "password": PASSWORD }))
    }

    #[track_caller]
    fn expect_text(&self, text: &str) {
        assert!(self.page.contains(text), "{text} is not in {}", self.page);
    }

    /// Asserts that the browser was sent back to the application with its `state` and a parameter
    /// called `name`. Returns that parameter's value.
    #[track_caller]
    fn expect_parameter(&self, name: &str) -> String {
        let Some(query) = self.redirected_to.strip_prefix(&format!("{REDIRECT_URI}?")) else {
            panic!("not redirected: {} {}", self.status, self.page);
        };
        let parameters: BTreeMap<_, _> = form_urlencoded::parse(query.as_bytes()).collect();
        assert_eq!(parameters["state"], STATE);
        let Some(value) = parameters.get(name) else {
            panic!("{name} is not in {query}");
        };
        value.to_string()
    }
}

/// Encodes an object of strings as a query or a form body.
fn url_encode(fields: Value) -> String {
    let pairs = fields.as_object().unwrap().iter().map(|(name, value)| (name, as_str(value)));
    form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish()
}

/// Exchanges an authorization code for tokens, in a valid request that is changed by `overrides`.
fn redeem(app: &App, code: &str, overrides: Value) -> JsonResponse {
    let defaults = json!({
        "grant_type": "authorization_code",
        "code": code,
        "redirect_uri": REDIRECT_URI,
        "code_verifier": PKCE_VERIFIER,
    });
    app.post("token", merged(defaults, overrides))
}

/// Starts a server, and signs ann in to an application that needs no consent.
fn signed_in() -> (TestServer, App, Browser) {
    let server = TestSite::new("").start();
    let app = App::new(&server, json!({ "skip_consent": true }));
    server.add_user("ann");
    let mut browser = Browser::default();
    browser.authorize(&app, json!({})).log_in(&server, "ann");
    (server, app, browser)
}

#[test]
fn a_code_is_bound_to_its_request_and_works_once() {
    let (server, app, mut browser) = signed_in();
    let code = browser.expect_parameter("code");
    let other_app = App::new(&server, json!({ "name": "other" }));

    // A request that does not match is refused, and does not use the code up.
    for mismatch in [
        json!({ "code_verifier": "x".repeat(43) }),
        json!({ "code_verifier": "" }),
        json!({ "redirect_uri": format!("{REDIRECT_URI}/") }),
        json!({ "client_id": other_app.client_id, "client_secret": other_app.client_secret }),
    ] {
        let response = redeem(&app, &code, mismatch.clone());
        assert_eq!(response.body["error"], "invalid_grant", "{mismatch}");
    }
    assert_eq!(redeem(&app, &code, json!({ "client_secret": "wrong" })).status, 401);
    let tokens = redeem(&app, &code, json!({})).body;

    // The tokens survive a replay without the verifier, and more unused codes than the 50 that one
    // user may hold.
    assert_eq!(redeem(&app, &code, json!({ "code_verifier": "" })).status, 400);
    for _ in 0..51 {
        browser.authorize(&app, json!({}));
    }
    assert!(app.is_valid(&tokens));
    assert!(!other_app.is_valid(&tokens));

    // A replay that is right in every way revokes them.
    assert_eq!(redeem(&app, &code, json!({})).status, 400);
    assert!(!app.is_valid(&tokens));
    assert_eq!(app.refresh_status(&tokens), 400);

    let code = browser.authorize(&app, json!({})).expect_parameter("code");
    let statuses = in_parallel(20, |_| redeem(&app, &code, json!({})).status);
    assert_eq!(statuses.iter().filter(|status| **status == 200).count(), 1);
}

#[test]
fn errors_go_only_to_a_registered_address() {
    let server = TestSite::new("").start();
    let app = App::new(&server, json!({ "client_type": "public" }));
    let mut browser = Browser::default();

    // If the client or its redirect URI is wrong, the browser is shown the error and stays here.
    for overrides in [
        json!({ "client_id": "nobody" }),
        json!({ "redirect_uri": "" }),
        json!({ "redirect_uri": format!("{REDIRECT_URI}/../x") }),
        json!({ "redirect_uri": "https://app.example.com.example.net/back", "prompt": "none" }),
    ] {
        browser.authorize(&app, overrides.clone());
        assert_eq!(browser.status, 400, "{overrides}");
        assert_eq!(browser.redirected_to, "", "{overrides}");
    }

    // Columns: the change to the request, the error that the application is sent.
    for (overrides, error) in [
        (json!({ "code_challenge": "", "code_challenge_method": "" }), "invalid_request"),
        (json!({ "code_challenge_method": "plain" }), "invalid_request"),
        (json!({ "response_type": "token" }), "unsupported_response_type"),
        (json!({ "scope": "phone" }), "invalid_scope"),
        (json!({ "prompt": "none" }), "login_required"),
    ] {
        assert_eq!(browser.authorize(&app, overrides).expect_parameter("error"), error);
    }

    // An unsafe redirect URI cannot be registered in the first place.
    for uri in ["http://app.example.com/", "https://app.example.com/*", "javascript:alert(1)"] {
        let body = json!({ "redirect_uris": [uri] });
        server.send_json("PATCH", &app.uri, body).expect_bad_request("redirect_uris");
    }
}

#[test]
fn consent_is_remembered_and_prompts_ask_again() {
    let server = TestSite::new("").start();
    let app = App::new(&server, json!({ "name": "<b>wiki</b>" }));
    server.add_user("ann");
    let mut browser = Browser::default();

    browser.authorize(&app, json!({})).log_in(&server, "ann");
    browser.expect_text("wiki");
    assert!(!browser.page.contains("<b>"), "the application's name is escaped");

    browser.submit(&server, json!({ "action": "deny" }));
    assert_eq!(browser.expect_parameter("error"), "access_denied");
    browser.authorize(&app, json!({ "prompt": "none" }));
    assert_eq!(browser.expect_parameter("error"), "consent_required");

    browser.authorize(&app, json!({})).submit(&server, json!({ "action": "allow" }));
    browser.expect_parameter("code");
    browser.authorize(&app, json!({ "prompt": "none" }));
    browser.expect_parameter("code");

    // Columns: the change to the request, text on the page that it brings up.
    for (overrides, text) in [
        (json!({ "approval_prompt": "force" }), "Allow"),
        (json!({ "prompt": "consent" }), "Allow"),
        (json!({ "scope": "openid email" }), "Your email address"),
        (json!({ "prompt": "login" }), "Password"),
        (json!({ "max_age": "0" }), "Password"),
    ] {
        browser.authorize(&app, overrides).expect_text(text);
    }
}

#[test]
fn a_form_works_only_in_its_own_browser_and_names_no_users() {
    let (server, app, _) = signed_in();
    let mut browser = Browser::default();
    let mut other_browser = Browser::default();
    browser.authorize(&app, json!({}));
    other_browser.authorize(&app, json!({}));

    // The other browser submits the first one's form, with its own cookies.
    other_browser.page = browser.page.clone();
    assert_eq!(other_browser.log_in(&server, "ann").status, 403);

    // A wrong password, an unknown user and a disabled user all get the same message.
    server.patch(&server.add_user("off"), json!({ "active": false }));
    for (username, password) in [("ann", "wrong"), ("nobody", PASSWORD), ("off", PASSWORD)] {
        browser.submit(&server, json!({ "username": username, "password": password }));
        assert_eq!(browser.status, 200, "{username}");
        browser.expect_text("The username or password is wrong");
    }
}

#[test]
fn a_second_factor_is_asked_even_of_a_browser_that_is_signed_in() {
    let (server, app, _) = signed_in();
    let fields = json!({ "name": "lax", "second_factor": "not_asked", "skip_consent": true });
    let password_only_app = App::new(&server, fields);
    server.add_token_user("bob", "hotp");
    let mut browser = Browser::default();
    browser.authorize(&password_only_app, json!({})).log_in(&server, "bob");
    browser.expect_parameter("code");

    // That sign-in is not enough for an application that asks for the second factor.
    browser.authorize(&app, json!({})).log_in(&server, "bob");
    browser.submit(&server, json!({ "answer": "000000" })).expect_text("code is wrong");
    browser.submit(&server, json!({ "answer": HOTP_CODES[0] })).expect_parameter("code");

    let replay = server.post_auth(json!({ "username": "bob", "token_code": HOTP_CODES[0] }));
    assert!(replay.starts_with("401"), "{replay}");
}

/// Returns the path of a sign-out request whose hint is the ID token in `tokens`.
fn logout_path(redirect_uri: &str, tokens: &Value) -> String {
    let parameters =
        json!({ "id_token_hint": tokens["id_token"], "post_logout_redirect_uri": redirect_uri });
    format!("oauth/logout/?{}", url_encode(parameters))
}

#[test]
fn signing_out_needs_a_hint_or_a_yes_and_ends_the_tokens() {
    let (server, app, mut browser) = signed_in();
    server.patch(&app.uri, json!({ "post_logout_redirect_uris": [REDIRECT_URI] }));
    let anns_tokens = redeem(&app, &browser.expect_parameter("code"), json!({})).body;
    server.add_user("bob");
    let bobs_tokens = app.tokens("bob");

    let unregistered_redirect = logout_path("https://example.net/", &anns_tokens);
    assert_eq!(browser.get(&server, &unregistered_redirect).status, 400);

    // Ann is asked to confirm if the hint is someone else's, or if there is none.
    let bobs_logout = logout_path(REDIRECT_URI, &bobs_tokens);
    browser.get(&server, &bobs_logout).expect_text("Sign out?");
    browser.get(&server, "oauth/logout/").expect_text("Sign out?");
    assert!(app.is_valid(&anns_tokens));

    // Confirming ends her tokens, and makes a copy of her cookies useless.
    let mut stolen_cookies = browser.clone();
    browser.submit(&server, json!({})).expect_text("Signed out");
    assert!(!app.is_valid(&anns_tokens));
    stolen_cookies.authorize(&app, json!({})).expect_text("Password");

    // Now that nobody is signed in, bob's hint needs no confirmation.
    assert_eq!(browser.get(&server, &bobs_logout).redirected_to, REDIRECT_URI);
    assert!(!app.is_valid(&bobs_tokens));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn each_step_may_go_to_another_node() {
    let nodes = crate::cluster::three_nodes();
    let app = App::new(&nodes[0], json!({}));
    let app_at_node = nodes.each_ref().map(|node| App { api: node.api.clone(), ..app.clone() });
    nodes[1].add_token_user("ann", "hotp");

    let mut browser = Browser::default();
    browser.authorize(&app_at_node[0], json!({}));
    browser.log_in(&nodes[1], "ann");
    browser.submit(&nodes[2], json!({ "answer": HOTP_CODES[0] }));
    browser.submit(&nodes[0], json!({ "action": "allow" }));
    let code = browser.expect_parameter("code");
    let tokens = redeem(&app_at_node[1], &code, json!({})).body;
    assert!(app_at_node[2].is_valid(&tokens));

    // A refresh token works once, even if it reaches every node at the same moment.
    let statuses = in_parallel(3, |node| app_at_node[node].refresh_status(&tokens));
    assert_eq!(statuses.iter().filter(|status| **status == 200).count(), 1);
}
