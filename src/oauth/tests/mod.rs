//! Tests of how the endpoints read a request. Those of codes, tokens and claims are in
//! `auth::oauth`.

mod authorization_request;
mod client_auth;

use super::params::OauthParams;

fn parse_query(query: &str) -> OauthParams {
    let Ok(params) = OauthParams::from_form(query.as_bytes()) else {
        panic!("{query} repeats a parameter");
    };
    params
}
