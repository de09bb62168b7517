//! Tests of how OAuth tokens are refreshed, revoked and expired.

use super::*;

#[test]
fn refreshing_rotates_and_a_reuse_ends_the_whole_line_even_after_a_kill() {
    let server = TestSite::new("").start();
    let mut app = App::new(&server, json!({}));
    server.add_user("ann");
    let original = app.tokens("ann");
    let from_another_login = app.tokens("ann");

    let (_, refreshed) = app.refresh(&original);
    let server = server.kill().start();
    app.api = server.api.clone();
    assert!(app.is_valid(&refreshed));
    assert!(!app.is_valid(&original));

    // Another client cannot use the refresh token, and its attempt does no harm.
    let other_app = App::new(&server, json!({ "name": "other" }));
    assert_eq!(other_app.refresh_status(&refreshed), 400);
    assert!(app.is_valid(&refreshed));

    // Reusing the original suggests that it was stolen, so its successor is revoked too.
    assert_eq!(app.refresh_status(&original), 400);
    assert_eq!(app.refresh_status(&refreshed), 400);
    assert!(!app.is_valid(&refreshed));
    assert!(app.is_valid(&from_another_login));
}

#[test]
fn only_its_own_client_revokes_a_token() {
    let server = TestSite::new("").start();
    let app = App::new(&server, json!({ "name": "wiki" }));
    let other_app = App::new(&server, json!({ "name": "other" }));
    server.add_user("ann");

    // Revoking either token of a pair ends both.
    for kind in ["access_token", "refresh_token"] {
        let tokens = app.tokens("ann");
        let revocation = json!({ "token": tokens[kind] });

        assert_eq!(other_app.post("revoke_token", revocation.clone()).status, 200, "{kind}");
        assert!(app.is_valid(&tokens), "{kind}");

        assert_eq!(app.post("revoke_token", revocation).status, 200, "{kind}");
        assert!(!app.is_valid(&tokens), "{kind}");
        assert_eq!(app.refresh_status(&tokens), 400, "{kind}");
    }
}

#[test]
fn a_change_to_the_user_ends_their_tokens_for_good() {
    let server = TestSite::new("").start();
    let app = App::new(&server, json!({}));
    let ann = server.add_user("ann");

    // Columns: a change that ends the tokens, its reversal, which must not bring them back.
    for (change, reversal) in [
        (json!({ "active": false }), json!({ "active": true })),
        (json!({ "is_locked": true }), json!({ "is_locked": false })),
        (json!({ "fido": true }), json!({ "fido": false })),
        (json!({ "password": "another-password" }), json!({ "password": PASSWORD })),
    ] {
        let tokens = app.tokens("ann");
        for fields in [change, reversal] {
            server.patch(&ann, fields.clone());
            assert!(!app.is_valid(&tokens), "{fields}");
            assert_eq!(app.refresh_status(&tokens), 400, "{fields}");
        }
    }

    // Neither a harmless edit nor a temporary lock ends them.
    let lock_out_by_guessing = || {
        for _ in 0..3 {
            app.password_grant("ann", json!({ "password": "a stranger's guess" }));
        }
    };
    let tokens = app.tokens("ann");
    server.patch(&ann, json!({ "first_name": "Ann" }));
    lock_out_by_guessing();
    assert!(app.is_valid(&tokens));

    // A permanent lock does, even if it is lifted.
    server.patch("userlockoutpolicy/", json!({ "failed_login_lockout_permanent": true }));
    server.patch(&ann, json!({ "active": true }));
    lock_out_by_guessing();
    server.patch(&ann, json!({ "active": true }));
    assert!(!app.is_valid(&tokens));

    // An administrator can revoke the tokens of one login, and leave the others.
    let revoked = app.tokens("ann");
    let kept = app.tokens("ann");
    let token_uris = server.list_field("oauthtokens/?username=ann&client=wiki", "resource_uri");
    server.delete(as_str(&token_uris[0]));
    assert!(!app.is_valid(&revoked));
    assert!(app.is_valid(&kept));

    // A new user with the same name does not inherit any.
    server.delete(&ann);
    server.add_user("ann");
    assert!(!app.is_valid(&kept));
}

#[test]
#[ignore = "needs faketime"]
fn tokens_expire_and_refreshing_does_not_prolong_them() {
    let server = TestSite::new("").start();
    let mut app = App::new(&server, json!({ "refresh_token_seconds": 3 * 3600 }));
    server.add_user("ann");
    let original = app.tokens("ann");
    assert_eq!(original["expires_in"], 3600);

    let server = server.restart_with_clock_offset("+2h");
    app.api = server.api.clone();
    assert!(!app.is_valid(&original));
    let (status, refreshed) = app.refresh(&original);
    assert_eq!(status, 200);

    // The three hours run from the login, and not from the refresh.
    let server = server.restart_with_clock_offset("+4h");
    app.api = server.api.clone();
    assert!(!app.is_valid(&refreshed));
    assert_eq!(app.refresh_status(&refreshed), 400);
}

#[test]
#[ignore = "needs faketime"]
fn an_expired_membership_leaves_the_claims_and_ends_the_tokens_that_needed_it() {
    let (server, clock) = crate::temporary_access::start_with_clock();
    let group = server.create("usergroups/", json!({ "name": "on-call" }));
    crate::temporary_access::join_for_an_hour(&server, &server.add_user("ann"), &group);
    let settings = json!({ "access_token_seconds": 86_400, "scopes": ["openid", "groups"] });
    let open_app = App::new(&server, settings.clone());
    let closed_app =
        App::new(&server, merged(settings, json!({ "name": "pager", "groups": [group] })));
    let open_tokens = open_app.password_grant("ann", json!({ "scope": "openid groups" })).body;
    let closed_tokens = closed_app.tokens("ann");
    let userinfo = || get_with_token(&server, "oauth/userinfo/", &open_tokens).body;
    assert_eq!(userinfo()["groups"], "on-call");
    assert!(closed_app.is_valid(&closed_tokens));

    clock.set_offset(2);
    assert_eq!(userinfo()["username"], "ann");
    assert_eq!(userinfo()["groups"], Value::Null);
    assert!(!closed_app.is_valid(&closed_tokens));
    assert_ne!(closed_app.refresh_status(&closed_tokens), 200);
}
