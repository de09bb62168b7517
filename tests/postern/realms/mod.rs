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
fn add_realm(server: &Server, source: &str, uri: &str) -> String {
    let realm =
        server.create("realms/", json!({ "name": "corp", "source": source, "server": uri }));
    for policy in ["radiuspolicies/1/", "tacpluspolicies/1/"] {
        server.patch(policy, json!({ "realms": ["local", "corp"], "default_realm": "corp" }));
    }
    realm
}

fn realmauth(server: &Api, name: &str, password: &str) -> u16 {
    server
        .call(
            "POST",
            "realmauth/",
            json!({ "username": name, "realm": "corp", "password": password }),
        )
        .status
}

fn give_token(server: &Server, user: &str) {
    server.create(
        "fortitokens/",
        json!({ "serial": "T", "type": "ftm", "seed": SEED, "kind": "hotp" }),
    );
    server.patch(user, json!({ "token_serial": "T" }));
}

fn uri_of(server: &Server, resource: &str, name: &str) -> String {
    server.column(&format!("{resource}/?username={name}"), "resource_uri")[0]
        .as_str()
        .unwrap()
        .into()
}
