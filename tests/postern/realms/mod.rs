//! Remote users, push and single sign-on.

mod directory;
mod import;
mod names;
mod push;
mod slapd;
mod sso;
mod upstream;

use crate::support::*;

/// The realm `corp`, as the default of both default policies.
fn add_realm(server: &TestServer, source: &str, uri: &str) -> String {
    let realm =
        server.create("realms/", json!({ "name": "corp", "source": source, "server": uri }));
    for policy in ["radiuspolicies/1/", "tacpluspolicies/1/"] {
        server.patch(policy, json!({ "realms": ["local", "corp"], "default_realm": "corp" }));
    }
    realm
}

fn realmauth(server: &ApiClient, name: &str, password: &str) -> u16 {
    server
        .send_json(
            "POST",
            "realmauth/",
            json!({ "username": name, "realm": "corp", "password": password }),
        )
        .status
}

fn give_token(server: &TestServer, user: &str) {
    server.create(
        "fortitokens/",
        json!({ "serial": "T", "type": "ftm", "seed": OTP_SEED, "kind": "hotp" }),
    );
    server.patch(user, json!({ "token_serial": "T" }));
}

fn uri_of(server: &TestServer, resource: &str, name: &str) -> String {
    server.list_field(&format!("{resource}/?username={name}"), "resource_uri")[0]
        .as_str()
        .unwrap()
        .into()
}
