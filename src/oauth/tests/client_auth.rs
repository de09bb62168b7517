//! The ways in which a client can authenticate at the token endpoint.

use data_encoding::BASE64;

use super::parse_query;
use crate::auth::oauth::OauthProvider;
use crate::auth::test_site::TestSite;
use crate::crypto::KeyDigest;
use crate::model::Reason::{UnknownApplication, WrongClientSecret};
use crate::model::{ClientType, OauthClient, Reason};
use crate::oauth::client_auth::authenticate;

struct Case {
    name: &'static str,
    /// The text of an `Authorization: Basic` header, before it is encoded in Base64.
    basic: Option<&'static str>,
    form: &'static str,
    /// The id of the client that is authenticated, or the reason for refusing it.
    expected: Result<&'static str, Reason>,
}

/// Returns a provider with the confidential client `wiki`, whose secret is `top:secret`, and the
/// public client `app`.
fn provider_with_clients(site: &TestSite) -> OauthProvider {
    site.put(OauthClient {
        name: "Wiki".into(),
        client_id: "wiki".into(),
        secret: Some(KeyDigest::from_key(b"top:secret")),
        ..OauthClient::default()
    });
    site.put(OauthClient {
        name: "App".into(),
        client_id: "app".into(),
        client_type: ClientType::Public,
        ..OauthClient::default()
    });
    OauthProvider::new(site.auth.clone())
}

#[tokio::test]
async fn a_client_authenticates_by_header_or_by_form() {
    let by_header = |name, basic, expected| Case { name, basic: Some(basic), form: "", expected };
    let by_form = |name, form, expected| Case { name, basic: None, form, expected };
    let cases = [
        by_header("client_secret_basic", "wiki:top:secret", Ok("wiki")),
        by_header("a percent-encoded header", "w%69ki:top%3Asecret", Ok("wiki")),
        by_header("a wrong secret in the header", "wiki:top", Err(WrongClientSecret)),
        by_header("an empty secret in the header", "wiki:", Err(WrongClientSecret)),
        by_header("an unknown id in the header", "blog:top:secret", Err(UnknownApplication)),
        by_header("a header with no colon", "wiki", Err(UnknownApplication)),
        by_header("a public client in the header", "app:", Ok("app")),
        by_form("client_secret_post", "client_id=wiki&client_secret=top:secret", Ok("wiki")),
        by_form("a wrong secret", "client_id=wiki&client_secret=top", Err(WrongClientSecret)),
        by_form("a confidential client with no secret", "client_id=wiki", Err(WrongClientSecret)),
        by_form("a public client by its id alone", "client_id=app", Ok("app")),
        by_form("a public client with a secret", "client_id=app&client_secret=any", Ok("app")),
        by_form("an id in capital letters", "client_id=APP", Err(UnknownApplication)),
        by_form("a secret with no id", "client_secret=top:secret", Err(UnknownApplication)),
        by_form("no credentials", "", Err(UnknownApplication)),
        Case {
            name: "the same id in both",
            basic: Some("wiki:top:secret"),
            form: "client_id=wiki",
            expected: Ok("wiki"),
        },
        Case {
            name: "a different id in each",
            basic: Some("wiki:top:secret"),
            form: "client_id=app",
            expected: Err(UnknownApplication),
        },
        Case {
            name: "a right secret in the form does not make up for the header",
            basic: Some("wiki:top"),
            form: "client_id=wiki&client_secret=top:secret",
            expected: Err(WrongClientSecret),
        },
        Case {
            name: "an unreadable header does not fall back to the form",
            basic: Some("wiki"),
            form: "client_id=app",
            expected: Err(UnknownApplication),
        },
    ];
    let site = TestSite::new();
    let provider = provider_with_clients(&site);
    for case in cases {
        let basic = case.basic.map(|text| BASE64.encode(text.as_bytes()));
        let result = authenticate(&provider, basic.as_deref(), &parse_query(case.form)).await;
        let outcome = match &result {
            Ok(client) => Ok(client.client_id.as_str()),
            Err(error) => Err(error.reason()),
        };
        assert_eq!(outcome, case.expected, "{}", case.name);
    }
}
