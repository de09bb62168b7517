//! How tokens are replaced, and what ends them.

use super::*;

#[test]
fn refreshing_rotates_and_a_reuse_ends_the_whole_line_even_after_a_kill() {
    let server = TestSite::new("").start();
    let mut app = App::new(&server, json!({}));
    server.add_user("ann");
    let (first, apart) = (app.tokens("ann"), app.tokens("ann"));
    let (_, second) = app.refresh(&first);
    let server = server.kill().start();
    app.api = server.api.clone();
    assert!(app.honours(&second) && !app.honours(&first));
    assert_eq!(App::new(&server, json!({ "name": "other" })).refresh(&second).0, 400);
    assert!(app.honours(&second));
    assert_eq!([app.refresh(&first).0, app.refresh(&second).0], [400, 400]);
    assert!(!app.honours(&second) && app.honours(&apart));
}

#[test]
fn only_its_own_client_revokes_a_token() {
    let server = TestSite::new("").start();
    let [app, other] = ["wiki", "other"].map(|name| App::new(&server, json!({ "name": name })));
    server.add_user("ann");
    for kind in ["access_token", "refresh_token"] {
        let tokens = app.tokens("ann");
        for (client, is_kept) in [(&other, true), (&app, false)] {
            assert_eq!(client.post("revoke_token", json!({ "token": tokens[kind] })).0, 200);
            assert_eq!(app.honours(&tokens), is_kept);
        }
        assert_eq!(app.refresh(&tokens).0, 400);
    }
}

#[test]
fn a_change_to_the_user_ends_their_tokens_for_good() {
    let server = TestSite::new("").start();
    let (app, ann) = (App::new(&server, json!({})), server.add_user("ann"));
    for changes in [
        [json!({ "active": false }), json!({ "active": true })],
        [json!({ "is_locked": true }), json!({ "is_locked": false })],
        [json!({ "fido": true }), json!({ "fido": false })],
        [json!({ "password": "another-password" }), json!({ "password": PASSWORD })],
    ] {
        let tokens = app.tokens("ann");
        for change in changes {
            server.patch(&ann, change);
            assert!(!app.honours(&tokens));
            assert_eq!(app.refresh(&tokens).0, 400);
        }
    }
    let tokens = app.tokens("ann");
    server.patch(&ann, json!({ "first_name": "Ann" }));
    for _ in 0..3 {
        app.password("ann", json!({ "password": "a stranger's guess" }));
    }
    assert!(app.honours(&tokens));
    server.patch("userlockoutpolicy/", json!({ "failed_login_lockout_permanent": true }));
    server.patch(&ann, json!({ "active": true }));
    for _ in 0..3 {
        app.password("ann", json!({ "password": "a stranger's guess" }));
    }
    server.patch(&ann, json!({ "active": true }));
    assert!(!app.honours(&tokens));

    let [revoked, tokens] = [(); 2].map(|()| app.tokens("ann"));
    server.delete(text(
        &server.list_field("oauthtokens/?username=ann&client=wiki", "resource_uri")[0],
    ));
    assert!(!app.honours(&revoked) && app.honours(&tokens));
    server.delete(&ann);
    server.add_user("ann");
    assert!(!app.honours(&tokens));
}

#[test]
#[ignore = "needs faketime"]
fn tokens_expire_and_refreshing_does_not_prolong_them() {
    let mut server = TestSite::new("").start();
    let mut app = App::new(&server, json!({ "refresh_token_seconds": 3 * 3600 }));
    server.add_user("ann");
    let mut tokens = app.tokens("ann");
    assert_eq!(tokens["expires_in"], 3600);
    for (offset, wanted) in [("+2h", 200), ("+4h", 400)] {
        server = server.restart_with_clock_offset(offset);
        app.api = server.api.clone();
        assert!(!app.honours(&tokens));
        let (status, next) = app.refresh(&tokens);
        assert_eq!(status, wanted);
        tokens = next;
    }
}
