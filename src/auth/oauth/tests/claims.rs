//! The claims that each scope releases.

use serde_json::{Value, json};

use super::*;
use crate::model::ProfileField::{DisplayName, Email, FirstName, LastName, Mobile, Phone};
use crate::model::{Group, Membership, ProfileField, Timestamp};

struct Case {
    name: &'static str,
    scopes: &'static [&'static str],
    /// A change that is made after the tokens have been issued.
    change: fn(&TestProvider),
    /// The claims beside `sub` and `username`, which every token has.
    claims: Value,
}

/// Makes a provider whose client may have every scope, and whose user has a value for each claim.
fn provider_with_profile() -> TestProvider {
    let test = TestProvider::new();
    test.edit_client(|client| client.scopes.extend(["phone".into(), "wiki:edit".into()]));
    test.edit_user(|user| {
        user.set_profile_field(FirstName, "Pat");
        user.set_profile_field(LastName, "Lane");
        user.set_profile_field(Email, "pat@example.com");
        user.set_profile_field(Mobile, "+1-5550100");
        user.set_profile_field(Phone, "555 0199");
    });
    test.site.join_staff(USERNAME);
    test
}

fn set_field(test: &TestProvider, field: ProfileField, value: &str) {
    test.edit_user(|user| user.set_profile_field(field, value));
}

fn join_new_group(test: &TestProvider, name: &str) {
    let group = test.site.put(Group { name: name.into(), ..Group::default() });
    test.site.put(Membership::permanent(group, test.site.user_id(USERNAME)));
}

#[tokio::test]
async fn each_scope_releases_its_own_claims() {
    let unchanged = |name, scopes, claims| Case { name, scopes, change: |_| {}, claims };
    let cases = [
        unchanged("no scope", &[], json!({})),
        unchanged("openid", &["openid"], json!({})),
        unchanged("a scope of the client's own", &["wiki:edit"], json!({})),
        unchanged("email", &["email"], json!({ "email": "pat@example.com" })),
        unchanged("phone", &["phone"], json!({ "phone_number": "+1-5550100" })),
        unchanged("groups", &["groups"], json!({ "groups": "staff" })),
        unchanged(
            "profile",
            &["profile"],
            json!({
                "preferred_username": "plain",
                "name": "Pat Lane",
                "given_name": "Pat",
                "family_name": "Lane",
            }),
        ),
        unchanged(
            "two scopes",
            &["email", "groups"],
            json!({ "email": "pat@example.com", "groups": "staff" }),
        ),
        Case {
            name: "a display name is preferred",
            scopes: &["profile"],
            change: |test| set_field(test, DisplayName, "Dr Lane"),
            claims: json!({
                "preferred_username": "plain",
                "name": "Dr Lane",
                "given_name": "Pat",
                "family_name": "Lane",
            }),
        },
        Case {
            name: "a user with only a last name",
            scopes: &["profile"],
            change: |test| set_field(test, FirstName, ""),
            claims: json!({ "preferred_username": "plain", "name": "Lane", "family_name": "Lane" }),
        },
        Case {
            name: "an empty claim is left out",
            scopes: &["email"],
            change: |test| set_field(test, Email, ""),
            claims: json!({}),
        },
        Case {
            name: "a user with no mobile number",
            scopes: &["phone"],
            change: |test| set_field(test, Mobile, ""),
            claims: json!({ "phone_number": "555 0199" }),
        },
        Case {
            name: "groups as text leave out a name with a comma",
            scopes: &["groups"],
            change: |test| {
                join_new_group(test, "sales,admins");
                join_new_group(test, "support");
            },
            claims: json!({ "groups": "staff,support" }),
        },
        Case {
            name: "groups as a list keep a name with a comma",
            scopes: &["groups"],
            change: |test| {
                join_new_group(test, "sales,admins");
                test.edit_client(|client| client.groups_as_list = true);
            },
            claims: json!({ "groups": ["staff", "sales,admins"] }),
        },
        Case {
            name: "a scope that the client has since lost",
            scopes: &["email"],
            change: |test| test.edit_client(|client| client.scopes.retain(|name| name != "email")),
            claims: json!({}),
        },
    ];
    for case in cases {
        let test = provider_with_profile();
        let tokens = test.issue_tokens(case.scopes).await;
        (case.change)(&test);
        let holder = test.verify(&tokens, 1).await.expect(case.name);

        let mut expected = case.claims;
        expected["sub"] = json!(test.site.user_id(USERNAME).to_string());
        expected["username"] = json!(USERNAME);
        assert_eq!(
            Value::from(test.provider.claims(&holder, Timestamp::default())),
            expected,
            "{}",
            case.name
        );
    }
}

#[tokio::test]
async fn an_id_token_needs_the_scope_openid_and_can_be_handed_back_as_a_hint() {
    const ISSUER: &str = "https://postern.example/api/v1/oauth";
    let test = TestProvider::new();
    let key = test.provider.signing_key(at(0)).await.unwrap();

    let without_openid = test.issue_tokens(&["email"]).await;
    assert_eq!(test.provider.id_token(&without_openid, &key, ISSUER, at(0)), None);

    let tokens = test.issue_tokens(&[OPENID_SCOPE]).await;
    let id_token = test.provider.id_token(&tokens, &key, ISSUER, at(5)).unwrap();
    let expected = json!({
        "iss": ISSUER,
        "aud": "wiki",
        "sub": test.site.user_id(USERNAME).to_string(),
        "username": USERNAME,
        "auth_time": at(0).seconds(),
        "iat": at(5).seconds(),
        "exp": at(3605).seconds(),
        "amr": ["pwd"],
        "at_hash": crate::crypto::jwt::at_hash(&tokens.access_token),
    });
    assert_eq!(key.pair.verify(&id_token), Some(expected));

    let hint = test.provider.verify_id_token_hint(&id_token, at(3605)).await.unwrap();
    assert!(hint.user == test.site.user_id(USERNAME));
    assert!(hint.has_expired);
}
