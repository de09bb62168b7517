//! Which authorization requests are accepted, and the error that each of the others gets.

use std::sync::Arc;

use super::parse_query;
use crate::model::{ClientType, GrantType, OauthClient, Reason};
use crate::oauth::authorization_request::AuthorizationRequest;
use crate::oauth::params::OauthParams;

const REDIRECT_URI: &str = "https://wiki.example/back";
/// The code challenge of RFC 7636, appendix B.
const CHALLENGE: &str = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";

/// Makes a confidential client with the default scopes: `openid`, `profile`, `email` and `groups`.
fn client() -> OauthClient {
    OauthClient { redirect_uris: vec![REDIRECT_URI.into()], ..OauthClient::default() }
}

/// Makes a request that has the registered redirect URI, and the parameters in `query`.
fn request(client: OauthClient, query: &str) -> AuthorizationRequest {
    let params = parse_query(&format!("redirect_uri={REDIRECT_URI}&{query}"));
    AuthorizationRequest::new(Arc::new(client), params).ok().unwrap()
}

/// Makes a request for a code, with the further parameters in `query`.
fn code_request(client: OauthClient, query: &str) -> AuthorizationRequest {
    request(client, &format!("response_type=code&{query}"))
}

fn error_code(request: &AuthorizationRequest) -> Option<&'static str> {
    request.validate().err().map(|error| error.code.unwrap())
}

#[test]
fn a_redirect_uri_must_be_exactly_a_registered_one() {
    struct Case {
        name: &'static str,
        uri: &'static str,
        refusal: Option<Reason>,
    }
    let unregistered = |name, uri| Case { name, uri, refusal: Some(Reason::UnregisteredRedirect) };
    let cases = [
        Case { name: "registered", uri: REDIRECT_URI, refusal: None },
        Case { name: "empty", uri: "", refusal: Some(Reason::Malformed) },
        unregistered("a trailing slash", "https://wiki.example/back/"),
        unregistered("a shorter path", "https://wiki.example/"),
        unregistered("an added query", "https://wiki.example/back?page"),
        unregistered("capital letters", "https://WIKI.example/back"),
        unregistered("another scheme", "http://wiki.example/back"),
        unregistered("another port", "https://wiki.example:8443/back"),
        unregistered("another host", "https://blog.example/back"),
    ];
    for case in cases {
        let params = parse_query(&format!("redirect_uri={}", case.uri));
        let result = AuthorizationRequest::new(Arc::new(client()), params);
        assert_eq!(result.err().map(|error| error.reason), case.refusal, "{}", case.name);
    }
}

#[test]
fn pkce_must_use_s256_and_only_a_confidential_client_may_leave_it_out() {
    struct Case {
        name: &'static str,
        challenge: &'static str,
        method: &'static str,
        accepted_from: &'static [ClientType],
    }
    use ClientType::{Confidential, Public};
    let refused = |name, challenge, method| Case { name, challenge, method, accepted_from: &[] };
    let cases = [
        Case {
            name: "S256",
            challenge: CHALLENGE,
            method: "S256",
            accepted_from: &[Confidential, Public],
        },
        Case { name: "no PKCE", challenge: "", method: "", accepted_from: &[Confidential] },
        refused("the method plain", CHALLENGE, "plain"),
        refused("no method, which means plain", CHALLENGE, ""),
        refused("a method with no challenge", "", "S256"),
        refused("too short for a digest", "abcd", "S256"),
        refused("not Base64url", "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw/cM", "S256"),
    ];
    for case in cases {
        let query =
            format!("code_challenge={}&code_challenge_method={}", case.challenge, case.method);
        for (type_name, client_type) in [("confidential", Confidential), ("public", Public)] {
            let request = code_request(OauthClient { client_type, ..client() }, &query);
            let is_accepted = case.accepted_from.contains(&client_type);
            let expected = if is_accepted { None } else { Some("invalid_request") };
            assert_eq!(error_code(&request), expected, "{}, from a {type_name} client", case.name);
        }
    }
}

#[test]
fn a_client_gets_those_of_the_requested_scopes_that_it_may_have() {
    struct Case {
        name: &'static str,
        requested: &'static str,
        /// `None` stands for the error `invalid_scope`.
        granted: Option<&'static str>,
    }
    let cases = [
        Case { name: "none named", requested: "", granted: Some("openid profile email groups") },
        Case { name: "some", requested: "email openid", granted: Some("openid email") },
        Case { name: "one repeated", requested: "openid openid", granted: Some("openid") },
        Case { name: "one not allowed", requested: "openid phone", granted: Some("openid") },
        Case { name: "read, which any client may ask for", requested: "read", granted: Some("") },
        Case { name: "none allowed", requested: "phone admin", granted: None },
        Case { name: "capital letters", requested: "OPENID", granted: None },
    ];
    for case in cases {
        let request = code_request(client(), &format!("scope={}", case.requested));
        let result = request.validate().map(|scopes| scopes.join(" ")).map_err(|error| error.code);
        let expected = case.granted.map(String::from).ok_or(Some("invalid_scope"));
        assert_eq!(result, expected, "{}", case.name);
    }
}

#[test]
fn prompt_decides_which_pages_are_shown() {
    #[derive(Debug, PartialEq)]
    enum Effect {
        ForcesLogin,
        ForcesConsent,
        ForbidsInteraction,
    }
    struct Case {
        name: &'static str,
        query: &'static str,
        effects: &'static [Effect],
    }
    use Effect::{ForbidsInteraction, ForcesConsent, ForcesLogin};
    let cases = [
        Case { name: "no prompt", query: "", effects: &[] },
        Case { name: "none", query: "prompt=none", effects: &[ForbidsInteraction] },
        Case { name: "login", query: "prompt=login", effects: &[ForcesLogin] },
        Case { name: "select_account", query: "prompt=select_account", effects: &[ForcesLogin] },
        Case { name: "consent", query: "prompt=consent", effects: &[ForcesConsent] },
        Case { name: "two", query: "prompt=consent+login", effects: &[ForcesLogin, ForcesConsent] },
        Case { name: "forced approval", query: "approval_prompt=force", effects: &[ForcesConsent] },
        Case { name: "automatic approval", query: "approval_prompt=auto", effects: &[] },
    ];
    for case in cases {
        let request = code_request(client(), case.query);
        assert_eq!(error_code(&request), None, "{}", case.name);

        let mut effects = Vec::new();
        if request.forces_login() {
            effects.push(ForcesLogin);
        }
        if request.forces_consent() {
            effects.push(ForcesConsent);
        }
        if request.forbids_interaction() {
            effects.push(ForbidsInteraction);
        }
        assert_eq!(effects, case.effects, "{}", case.name);
    }
}

#[test]
fn a_malformed_option_is_refused_by_name() {
    struct Case {
        name: &'static str,
        parameter: &'static str,
        value: &'static str,
    }
    let cases = [
        Case { name: "none with another prompt", parameter: "prompt", value: "none login" },
        Case { name: "an unknown prompt", parameter: "prompt", value: "login create" },
        Case { name: "an unknown approval", parameter: "approval_prompt", value: "always" },
        Case { name: "a response in the fragment", parameter: "response_mode", value: "fragment" },
        Case { name: "an age in words", parameter: "max_age", value: "soon" },
        Case { name: "a negative age", parameter: "max_age", value: "-1" },
    ];
    for case in cases {
        let request = code_request(client(), &format!("{}={}", case.parameter, case.value));
        let error = request.validate().expect_err(case.name);
        assert_eq!(error.code, Some("invalid_request"), "{}", case.name);
        assert!(error.message().starts_with(case.parameter), "{}: {}", case.name, error.message());
    }
}

#[test]
fn only_the_plain_code_flow_is_served() {
    struct Case {
        name: &'static str,
        query: &'static str,
        error: &'static str,
    }
    let cases = [
        Case { name: "no response type", query: "", error: "invalid_request" },
        Case {
            name: "the implicit flow",
            query: "response_type=token",
            error: "unsupported_response_type",
        },
        Case {
            name: "the hybrid flow",
            query: "response_type=code+id_token",
            error: "unsupported_response_type",
        },
        Case {
            name: "a request object",
            query: "response_type=code&request=a.b.c",
            error: "request_not_supported",
        },
        Case {
            name: "a request object by reference",
            query: "response_type=code&request_uri=urn:example",
            error: "request_uri_not_supported",
        },
    ];
    for case in cases {
        assert_eq!(error_code(&request(client(), case.query)), Some(case.error), "{}", case.name);
    }
}

#[test]
fn a_client_without_the_code_grant_is_refused() {
    let client = OauthClient { grant_types: vec![GrantType::Password], ..client() };
    assert_eq!(error_code(&code_request(client, "")), Some("unauthorized_client"));
}

#[test]
fn a_nonce_may_have_512_bytes() {
    let with_nonce = |length| code_request(client(), &format!("nonce={}", "n".repeat(length)));
    assert_eq!(error_code(&with_nonce(512)), None);
    assert_eq!(error_code(&with_nonce(513)), Some("invalid_request"));
}

#[test]
fn a_parameter_may_not_be_repeated() {
    assert!(OauthParams::from_form(b"state=1&state=2").is_err());
}
