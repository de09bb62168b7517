//! Redeeming an authorization code, once and a second time.

use super::*;
use crate::model::Reason::{GrantReused, InvalidGrant, InvalidToken};

/// The code verifier and code challenge of RFC 7636, appendix B.
const VERIFIER: &str = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
const CHALLENGE: &str = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";
const WRONG_VERIFIER: &str = "aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa";
/// The code challenge for the verifier `abc`, which is shorter than RFC 7636 allows.
const CHALLENGE_OF_ABC: &str = "ungWv48Bz-pBQUDeXa4iI7ADYaOWF3qctBD_YfIAFa0";
const SECOND_REDIRECT_URI: &str = "https://wiki.example/other";

/// How a code is presented to the token endpoint.
#[derive(Clone, Copy)]
struct Attempt {
    verifier: Option<&'static str>,
    redirect_uri: Option<&'static str>,
    is_by_other_client: bool,
    is_mistyped: bool,
    seconds: u64,
}

const CORRECT: Attempt = Attempt {
    verifier: Some(VERIFIER),
    redirect_uri: Some(REDIRECT_URI),
    is_by_other_client: false,
    is_mistyped: false,
    seconds: 1,
};

async fn redeem(test: &TestProvider, code: &str, attempt: Attempt) -> Result<IssuedTokens, Reason> {
    let client = if attempt.is_by_other_client { test.other_client.clone() } else { test.client() };
    let redemption = CodeRedemption {
        code: if attempt.is_mistyped { mistyped(code) } else { code.into() },
        redirect_uri: attempt.redirect_uri.map(String::from),
        code_verifier: attempt.verifier.map(String::from),
    };
    let result = test.provider.redeem_code(client, redemption, at(attempt.seconds)).await;
    result.map_err(|refusal| refusal.0)
}

#[tokio::test]
async fn a_code_is_redeemed_only_as_it_was_requested() {
    struct Case {
        name: &'static str,
        challenge: Option<&'static str>,
        attempt: Attempt,
        refusal: Option<Reason>,
    }
    let accepted =
        |name, attempt| Case { name, challenge: Some(CHALLENGE), attempt, refusal: None };
    let refused = |name, attempt| Case { refusal: Some(InvalidGrant), ..accepted(name, attempt) };
    let cases = [
        accepted("as requested", CORRECT),
        accepted("in its last second", Attempt { seconds: 59, ..CORRECT }),
        refused("after a minute", Attempt { seconds: 60, ..CORRECT }),
        refused("a mistyped code", Attempt { is_mistyped: true, ..CORRECT }),
        refused("by another client", Attempt { is_by_other_client: true, ..CORRECT }),
        refused("a wrong verifier", Attempt { verifier: Some(WRONG_VERIFIER), ..CORRECT }),
        refused("no verifier", Attempt { verifier: None, ..CORRECT }),
        refused("the challenge as the verifier", Attempt { verifier: Some(CHALLENGE), ..CORRECT }),
        refused("another URI", Attempt { redirect_uri: Some(SECOND_REDIRECT_URI), ..CORRECT }),
        Case { challenge: None, ..accepted("no PKCE", Attempt { verifier: None, ..CORRECT }) },
        Case { challenge: None, ..refused("a verifier with no challenge", CORRECT) },
        Case {
            challenge: Some(CHALLENGE_OF_ABC),
            ..refused("a verifier that is too short", Attempt { verifier: Some("abc"), ..CORRECT })
        },
    ];
    let test = TestProvider::new();
    for case in cases {
        let code = test.issue_code(case.challenge).await;
        assert_eq!(redeem(&test, &code, case.attempt).await.err(), case.refusal, "{}", case.name);
    }
}

#[tokio::test]
async fn the_redirect_uri_may_be_left_out_if_it_cannot_be_mistaken() {
    struct Case {
        name: &'static str,
        registered_uris: &'static [&'static str],
        uses_pkce: bool,
        refusal: Option<Reason>,
    }
    const ONE: &[&str] = &[REDIRECT_URI];
    const TWO: &[&str] = &[REDIRECT_URI, SECOND_REDIRECT_URI];
    let cases = [
        Case { name: "one URI", registered_uris: ONE, uses_pkce: false, refusal: None },
        Case { name: "two URIs and PKCE", registered_uris: TWO, uses_pkce: true, refusal: None },
        Case {
            name: "two URIs and no PKCE",
            registered_uris: TWO,
            uses_pkce: false,
            refusal: Some(InvalidGrant),
        },
    ];
    let test = TestProvider::new();
    for case in cases {
        test.edit_client(|client| {
            client.redirect_uris = case.registered_uris.iter().map(|uri| uri.to_string()).collect();
        });
        let code = test.issue_code(case.uses_pkce.then_some(CHALLENGE)).await;
        let verifier = case.uses_pkce.then_some(VERIFIER);
        let attempt = Attempt { verifier, redirect_uri: None, ..CORRECT };
        assert_eq!(redeem(&test, &code, attempt).await.err(), case.refusal, "{}", case.name);
    }
}

#[tokio::test]
async fn reusing_a_code_revokes_its_tokens_only_if_the_request_is_otherwise_right() {
    struct Case {
        name: &'static str,
        second_attempt: Attempt,
        refusal: Reason,
        /// Why the first access token is refused afterwards, if it is.
        token_refusal: Option<Reason>,
    }
    let revokes = |name, second_attempt| Case {
        name,
        second_attempt,
        refusal: GrantReused,
        token_refusal: Some(InvalidToken),
    };
    let harmless = |name, second_attempt| Case {
        name,
        second_attempt,
        refusal: InvalidGrant,
        token_refusal: None,
    };
    let cases = [
        revokes("the same request again", CORRECT),
        revokes("after the code has expired", Attempt { seconds: 90, ..CORRECT }),
        harmless("a wrong verifier", Attempt { verifier: Some(WRONG_VERIFIER), ..CORRECT }),
        harmless("no verifier", Attempt { verifier: None, ..CORRECT }),
        harmless("by another client", Attempt { is_by_other_client: true, ..CORRECT }),
        harmless("a mistyped code", Attempt { is_mistyped: true, ..CORRECT }),
    ];
    let test = TestProvider::new();
    for case in cases {
        let code = test.issue_code(Some(CHALLENGE)).await;
        let tokens = redeem(&test, &code, CORRECT).await.expect(case.name);

        let second_result = redeem(&test, &code, case.second_attempt).await;
        assert_eq!(second_result.err(), Some(case.refusal), "{}", case.name);
        assert_eq!(test.verify(&tokens, 100).await.err(), case.token_refusal, "{}", case.name);
    }
}

#[tokio::test]
async fn a_refused_attempt_does_not_use_up_the_code() {
    let test = TestProvider::new();
    let code = test.issue_code(Some(CHALLENGE)).await;
    let wrong = Attempt { verifier: Some(WRONG_VERIFIER), ..CORRECT };
    assert_eq!(redeem(&test, &code, wrong).await.err(), Some(InvalidGrant));
    assert_eq!(redeem(&test, &code, CORRECT).await.err(), None);
}

#[tokio::test]
async fn only_the_first_tokens_of_a_code_have_its_nonce() {
    let test = TestProvider::new();
    let code = test.issue_code(Some(CHALLENGE)).await;
    let first = redeem(&test, &code, CORRECT).await.unwrap();
    assert_eq!(first.nonce.as_deref(), Some("nonce"));
    assert_eq!(test.refresh(&first, 2).await.unwrap().nonce, None);
}
