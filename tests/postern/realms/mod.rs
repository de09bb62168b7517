//! Tests of users who are kept on another server (LDAP or RADIUS), of push approval, and of single
//! sign-on.

mod active_directory;
mod deleted_users;
mod directory;
mod directory_locks;
mod import;
mod names;
mod push;
mod samba;
pub mod slapd;
mod sso;
mod trace;
mod upstream;
mod windows_names;

use crate::support::*;

/// Creates the realm `corp` for a remote server, and makes it the default realm of the Default
/// RADIUS and TACACS+ policies. `source` is `ldap` or `radius`.
fn add_corp_realm(server: &TestServer, source: &str, remote_server: &str) {
    server.create("realms/", json!({ "name": "corp", "source": source, "server": remote_server }));
    for policy in ["radiuspolicies/1/", "tacpluspolicies/1/"] {
        server.patch(policy, json!({ "realms": ["local", "corp"], "default_realm": "corp" }));
    }
}

/// Checks a password in the realm `corp` through `/realmauth/`, and returns the HTTP status.
fn realmauth(api: &ApiClient, name: &str, password: &str) -> u16 {
    let body = json!({ "username": name, "realm": "corp", "password": password });
    api.send_json("POST", "realmauth/", body).status
}

/// Gives the user at this URI an HOTP token whose codes are [`HOTP_CODES`].
fn assign_hotp_token(server: &TestServer, user: &str) {
    let token = json!({ "serial": "T", "type": "ftm", "seed": OTP_SEED, "kind": "hotp" });
    server.create("fortitokens/", token);
    server.patch(user, json!({ "token_serial": "T" }));
}

/// Returns the URI of a directory user's record.
fn ldap_user_uri(server: &TestServer, name: &str) -> String {
    let uris = server.list_field(&format!("ldapusers/?username={name}"), "resource_uri");
    uris[0].as_str().unwrap().into()
}
