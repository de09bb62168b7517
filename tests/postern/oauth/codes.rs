//! The pages of a sign-in, and the codes that they end in.

use std::collections::BTreeMap;

use super::*;

/// Keeps cookies, and follows redirects within the server.
#[derive(Clone, Default)]
struct Browser {
    cookies: BTreeMap<String, String>,
    status: u16,
    page: String,
    /// Where it was sent, if that is elsewhere.
    sent_to: String,
}

impl Browser {
    fn send(&mut self, api: &ApiClient, method: &str, path: &str, body: &str) -> &mut Self {
        let cookies: Vec<_> = self.cookies.iter().map(|(k, v)| format!("{k}={v}")).collect();
        let headers = [("Authorization", ""), ("Cookie", &cookies.join("; "))];
        let reply = api.send_raw(method, path, &headers, body.as_bytes());
        for line in reply.headers.get_all("set-cookie") {
            let (cookie, flags) = line.to_str().unwrap().split_once(';').unwrap();
            assert!(flags.contains("Secure; HttpOnly; SameSite=Lax"), "{flags}");
            let (name, value) = cookie.split_once('=').unwrap();
            self.cookies.insert(name.into(), value.into());
        }
        let header = |name| reply.headers.get(name).map_or("", |value| value.to_str().unwrap());
        if header("location").starts_with('/') {
            return self.send(api, "GET", header("location"), "");
        }
        if reply.status == 200 {
            assert!(header("content-security-policy").contains("frame-ancestors 'none'"));
        }
        (self.status, self.sent_to) = (reply.status, header("location").into());
        self.page = reply.text;
        self
    }

    fn authorize(&mut self, app: &App, more: Value) -> &mut Self {
        let asked = json!({
            "client_id": app.id, "redirect_uri": BACK, "response_type": "code", "state": "a b&c",
            "code_challenge": CHALLENGE, "code_challenge_method": "S256", "scope": "openid",
        });
        self.send(&app.api, "GET", &format!("oauth/authorize/?{}", form(merged(asked, more))), "")
    }

    #[track_caller]
    fn submit(&mut self, api: &ApiClient, fields: Value) -> &mut Self {
        let [action, token] = ["action=\"", "name=\"csrf_token\" value=\""].map(|lead| {
            let (_, rest) = self.page.split_once(lead).unwrap_or_else(|| panic!("{}", self.page));
            rest.split('"').next().unwrap().to_owned()
        });
        self.send(api, "POST", &action, &form(merged(json!({ "csrf_token": token }), fields)))
    }

    #[track_caller]
    fn log_in(&mut self, api: &ApiClient, name: &str) -> &mut Self {
        self.submit(api, json!({ "username": name, "password": PASSWORD }))
    }

    /// From the query that the application was sent.
    #[track_caller]
    fn result(&self, name: &str) -> String {
        let query = self.sent_to.strip_prefix(&format!("{BACK}?"));
        let query = query.unwrap_or_else(|| panic!("{} {}", self.status, self.page));
        let all: BTreeMap<_, _> = form_urlencoded::parse(query.as_bytes()).collect();
        assert_eq!(all["state"], "a b&c");
        all.get(name).unwrap_or_else(|| panic!("{query}")).to_string()
    }
}

fn form(fields: Value) -> String {
    let pairs = fields.as_object().unwrap().iter().map(|(name, value)| (name, text(value)));
    form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish()
}

fn redeem(app: &App, code: &str, more: Value) -> (u16, Value) {
    let own = json!({
        "grant_type": "authorization_code", "code": code, "redirect_uri": BACK,
        "code_verifier": VERIFIER,
    });
    app.post("token", merged(own, more))
}

/// With `ann` signed in, at a client that needs no consent.
fn signed_in() -> (TestServer, App, Browser) {
    let (server, mut browser) = (TestSite::new("").start(), Browser::default());
    let app = App::new(&server, json!({ "skip_consent": true }));
    server.add_user("ann");
    browser.authorize(&app, json!({})).log_in(&server, "ann");
    (server, app, browser)
}

#[test]
fn a_code_is_bound_to_its_request_and_works_once() {
    let (server, app, mut browser) = signed_in();
    let (code, other) = (browser.result("code"), App::new(&server, json!({ "name": "other" })));
    for wrong in [
        json!({ "code_verifier": "x".repeat(43) }),
        json!({ "code_verifier": "" }),
        json!({ "redirect_uri": format!("{BACK}/") }),
        json!({ "client_id": other.id, "client_secret": other.secret }),
    ] {
        assert_eq!(redeem(&app, &code, wrong).1["error"], "invalid_grant");
    }
    assert_eq!(redeem(&app, &code, json!({ "client_secret": "wrong" })).0, 401);
    let (_, tokens) = redeem(&app, &code, json!({}));
    assert_eq!(redeem(&app, &code, json!({ "code_verifier": "" })).0, 400);
    for _ in 0..51 {
        browser.authorize(&app, json!({}));
    }
    assert!(app.honours(&tokens) && !other.honours(&tokens));
    assert_eq!(redeem(&app, &code, json!({})).0, 400);
    assert!(!app.honours(&tokens));
    assert_eq!(app.refresh(&tokens).0, 400);

    let code = browser.authorize(&app, json!({})).result("code");
    let statuses = in_parallel(20, |_| redeem(&app, &code, json!({})).0);
    assert_eq!(statuses.iter().filter(|status| **status == 200).count(), 1);
}

#[test]
fn errors_go_only_to_a_registered_address() {
    let (server, mut browser) = (TestSite::new("").start(), Browser::default());
    let app = App::new(&server, json!({ "client_type": "public" }));
    for wrong in [
        json!({ "client_id": "nobody" }),
        json!({ "redirect_uri": "" }),
        json!({ "redirect_uri": format!("{BACK}/../x") }),
        json!({ "redirect_uri": "https://app.example.com.example.net/back", "prompt": "none" }),
    ] {
        browser.authorize(&app, wrong);
        assert_eq!((browser.status, browser.sent_to.as_str()), (400, ""));
    }
    for (wrong, error) in [
        (json!({ "code_challenge": "", "code_challenge_method": "" }), "invalid_request"),
        (json!({ "code_challenge_method": "plain" }), "invalid_request"),
        (json!({ "response_type": "token" }), "unsupported_response_type"),
        (json!({ "scope": "phone" }), "invalid_scope"),
        (json!({ "prompt": "none" }), "login_required"),
    ] {
        assert_eq!(browser.authorize(&app, wrong).result("error"), error);
    }
    for uri in ["http://app.example.com/", "https://app.example.com/*", "javascript:alert(1)"] {
        let body = json!({ "redirect_uris": [uri] });
        server.send_json("PATCH", &app.uri, body).expect_bad_request("redirect_uris");
    }
}

#[test]
fn consent_is_remembered_and_prompts_ask_again() {
    let (server, mut browser) = (TestSite::new("").start(), Browser::default());
    let app = App::new(&server, json!({ "name": "<b>wiki</b>" }));
    server.add_user("ann");
    browser.authorize(&app, json!({})).log_in(&server, "ann");
    assert!(browser.page.contains("wiki") && !browser.page.contains("<b>"));
    let [deny, allow] = ["deny", "allow"].map(|action| json!({ "action": action }));
    assert_eq!(browser.submit(&server, deny).result("error"), "access_denied");
    let quietly = json!({ "prompt": "none" });
    assert_eq!(browser.authorize(&app, quietly.clone()).result("error"), "consent_required");
    browser.authorize(&app, json!({})).submit(&server, allow).result("code");
    browser.authorize(&app, quietly).result("code");
    for (more, asked) in [
        (json!({ "approval_prompt": "force" }), "Allow"),
        (json!({ "prompt": "consent" }), "Allow"),
        (json!({ "scope": "openid email" }), "Your email address"),
        (json!({ "prompt": "login" }), "Password"),
        (json!({ "max_age": "0" }), "Password"),
    ] {
        assert!(browser.authorize(&app, more).page.contains(asked), "{asked}");
    }
}

#[test]
fn a_form_works_only_in_its_own_browser_and_names_no_users() {
    let (server, app, _) = signed_in();
    let [mut own, mut other] = [(); 2].map(|()| Browser::default());
    other.authorize(&app, json!({})).page = own.authorize(&app, json!({})).page.clone();
    assert_eq!(other.log_in(&server, "ann").status, 403);
    server.patch(&server.add_user("off"), json!({ "active": false }));
    for (name, password) in [("ann", "wrong"), ("nobody", PASSWORD), ("off", PASSWORD)] {
        own.submit(&server, json!({ "username": name, "password": password }));
        assert!(own.status == 200 && own.page.contains("The username or password is wrong"));
    }
}

#[test]
fn a_second_factor_is_asked_even_of_a_browser_that_is_signed_in() {
    let (server, app, _) = signed_in();
    let lax = json!({ "name": "lax", "second_factor": "not_asked", "skip_consent": true });
    let (lax, mut browser) = (App::new(&server, lax), Browser::default());
    server.add_token_user("bob", "hotp");
    browser.authorize(&lax, json!({})).log_in(&server, "bob").result("code");
    browser.authorize(&app, json!({})).log_in(&server, "bob");
    assert!(browser.submit(&server, json!({ "answer": "000000" })).page.contains("code is wrong"));
    browser.submit(&server, json!({ "answer": HOTP_CODES[0] })).result("code");
    assert!(
        server
            .post_auth(json!({ "username": "bob", "token_code": HOTP_CODES[0] }))
            .starts_with("401")
    );
}

#[test]
fn signing_out_needs_a_hint_or_a_yes_and_ends_the_tokens() {
    let (server, app, mut browser) = signed_in();
    server.patch(&app.uri, json!({ "post_logout_redirect_uris": [BACK] }));
    let (_, tokens) = redeem(&app, &browser.result("code"), json!({}));
    server.add_user("bob");
    let bobs = app.tokens("bob");
    let leave = |to: &str, tokens: &Value| {
        let hint = &tokens["id_token"];
        let asked = json!({ "id_token_hint": hint, "post_logout_redirect_uri": to });
        format!("oauth/logout/?{}", form(asked))
    };
    assert_eq!(
        browser.send(&server, "GET", &leave("https://example.net/", &tokens), "").status,
        400
    );
    for path in [&leave(BACK, &bobs), "oauth/logout/"] {
        assert!(browser.send(&server, "GET", path, "").page.contains("Sign out?"));
    }
    assert!(app.honours(&tokens));
    let mut stolen = browser.clone();
    assert!(browser.submit(&server, json!({})).page.contains("Signed out"));
    assert!(!app.honours(&tokens));
    assert!(stolen.authorize(&app, json!({})).page.contains("Password"));

    assert_eq!(browser.send(&server, "GET", &leave(BACK, &bobs), "").sent_to, BACK);
    assert!(!app.honours(&bobs));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn each_step_may_go_to_another_node() {
    let nodes = crate::cluster::three_nodes();
    let (app, mut browser) = (App::new(&nodes[0], json!({})), Browser::default());
    let apps = nodes.each_ref().map(|node| App { api: node.api.clone(), ..app.clone() });
    nodes[1].add_token_user("ann", "hotp");
    browser.authorize(&apps[0], json!({})).log_in(&nodes[1], "ann");
    browser.submit(&nodes[2], json!({ "answer": HOTP_CODES[0] }));
    let code = browser.submit(&nodes[0], json!({ "action": "allow" })).result("code");
    let (_, tokens) = redeem(&apps[1], &code, json!({}));
    assert!(apps[2].honours(&tokens));
    let statuses = in_parallel(3, |node| apps[node].refresh(&tokens).0);
    assert_eq!(statuses.iter().filter(|status| **status == 200).count(), 1);
}
