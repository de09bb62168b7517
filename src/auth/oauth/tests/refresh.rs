//! Rotating a refresh token, and reusing one that has been replaced.

use super::*;
use crate::model::GrantType;
use crate::model::Reason::{GrantReused, InvalidGrant, InvalidToken};

#[tokio::test]
async fn refreshing_replaces_both_tokens() {
    let test = TestProvider::new();
    let first = test.issue_tokens(&["openid", "email"]).await;
    let second = test.refresh(&first, 1).await.unwrap();

    assert_ne!(second.refresh_token, first.refresh_token);
    assert_eq!(test.verify(&first, 2).await.err(), Some(InvalidToken));
    assert_eq!(test.verify(&second, 2).await.unwrap().scopes(), ["openid", "email"]);
}

#[tokio::test]
async fn a_replaced_refresh_token_revokes_its_family_and_a_guess_does_not() {
    struct Case {
        name: &'static str,
        /// Picks the text to present from three generations of tokens, the last of them current.
        token: fn(&[IssuedTokens; 3]) -> String,
        is_by_other_client: bool,
        refusal: Reason,
    }
    fn refresh_token(tokens: &IssuedTokens) -> String {
        tokens.refresh_token.clone().unwrap()
    }
    let cases = [
        Case {
            name: "the token before the current one",
            token: |generations| refresh_token(&generations[1]),
            is_by_other_client: false,
            refusal: GrantReused,
        },
        Case {
            name: "the very first token",
            token: |generations| refresh_token(&generations[0]),
            is_by_other_client: false,
            refusal: GrantReused,
        },
        Case {
            name: "a replaced token, from another client",
            token: |generations| refresh_token(&generations[1]),
            is_by_other_client: true,
            refusal: InvalidGrant,
        },
        Case {
            name: "the current token, from another client",
            token: |generations| refresh_token(&generations[2]),
            is_by_other_client: true,
            refusal: InvalidGrant,
        },
        Case {
            name: "the access token",
            token: |generations| generations[2].access_token.clone(),
            is_by_other_client: false,
            refusal: InvalidGrant,
        },
        Case {
            name: "the right handle and a guess for the rest",
            token: |generations| {
                generations[2].holder.authorization.handle.clone() + &"a".repeat(64)
            },
            is_by_other_client: false,
            refusal: InvalidGrant,
        },
        Case {
            name: "text that is too short",
            token: |_| "short".into(),
            is_by_other_client: false,
            refusal: InvalidGrant,
        },
    ];
    let test = TestProvider::new();
    for case in cases {
        let first = test.issue_tokens(&[]).await;
        let second = test.refresh(&first, 1).await.unwrap();
        let third = test.refresh(&second, 2).await.unwrap();
        let generations = [first, second, third];

        let client =
            if case.is_by_other_client { test.other_client.clone() } else { test.client() };
        let token = (case.token)(&generations);
        let result = test.provider.refresh(TokenAudience::Client(client), &token, at(3)).await;
        assert_eq!(result.err().map(|refusal| refusal.0), Some(case.refusal), "{}", case.name);

        let current = &generations[2];
        let should_survive = case.refusal != GrantReused;
        let can_access = test.verify(current, 4).await.is_ok();
        assert_eq!(can_access, should_survive, "{}: the access token", case.name);
        let can_refresh = test.refresh(current, 4).await.is_ok();
        assert_eq!(can_refresh, should_survive, "{}: the refresh token", case.name);
    }
}

#[tokio::test]
async fn rotation_does_not_prolong_a_refresh_token() {
    struct Case {
        name: &'static str,
        lifetime_seconds: u32,
        used_at: u64,
        refusal: Option<Reason>,
    }
    let cases = [
        Case { name: "in its last second", lifetime_seconds: 100, used_at: 99, refusal: None },
        Case {
            name: "when the first token would have expired",
            lifetime_seconds: 100,
            used_at: 100,
            refusal: Some(InvalidGrant),
        },
        Case { name: "with no limit", lifetime_seconds: 0, used_at: 40 * 86_400, refusal: None },
    ];
    let test = TestProvider::new();
    for case in cases {
        test.edit_client(|client| client.refresh_token_seconds = case.lifetime_seconds);
        let first = test.issue_tokens(&[]).await;
        let second = test.refresh(&first, 50).await.expect(case.name);
        assert_eq!(test.refresh(&second, case.used_at).await.err(), case.refusal, "{}", case.name);
    }
}

#[tokio::test]
async fn a_client_without_the_refresh_grant_gets_no_refresh_token() {
    let test = TestProvider::new();
    test.edit_client(|client| client.grant_types = vec![GrantType::Password]);
    assert_eq!(test.issue_tokens(&[]).await.refresh_token, None);
}
