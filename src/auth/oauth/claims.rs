//! The claims that a client is given about a user, and the scope that releases each of them
//! (OpenID Connect Core, 5.1 and 5.4). The ID token and `userinfo` carry the same ones.

use serde_json::{Map, Value, json};

use super::{OauthProvider, TokenHolder};
use crate::model::{ProfileField, Timestamp, User};
use crate::store::Snapshot;

/// The scope that makes a request one of OpenID Connect, and not of OAuth alone.
pub const OPENID_SCOPE: &str = "openid";

/// A scope that releases claims. A client may have other scopes, which mean nothing to Postern.
pub struct StandardScope {
    pub name: &'static str,
    /// What the consent page calls the scope.
    pub description: &'static str,
    pub claims: &'static [&'static str],
}

pub const STANDARD_SCOPES: &[StandardScope] = &[
    StandardScope {
        name: OPENID_SCOPE,
        description: "Your username",
        claims: &["sub", "username"],
    },
    StandardScope {
        name: "profile",
        description: "Your name",
        claims: &["preferred_username", "name", "given_name", "family_name"],
    },
    StandardScope { name: "email", description: "Your email address", claims: &["email"] },
    StandardScope { name: "phone", description: "Your phone number", claims: &["phone_number"] },
    StandardScope {
        name: "groups",
        description: "The groups that you are in",
        claims: &["groups"],
    },
];

impl OauthProvider {
    /// Returns the name by which a token's client knows the user.
    pub fn username(&self, holder: &TokenHolder) -> String {
        username_at_client(&self.store.view(), holder)
    }

    /// Returns the claims that a token's scopes release. A claim whose text is empty is left out.
    pub fn claims(&self, holder: &TokenHolder, now: Timestamp) -> Map<String, Value> {
        let view = self.store.view();
        let granted_scopes = holder.scopes();
        let mut claims = Map::new();
        for scope in STANDARD_SCOPES {
            // Every token tells who its user is.
            if scope.name != OPENID_SCOPE && !granted_scopes.contains(&scope.name) {
                continue;
            }
            for &name in scope.claims {
                claims.insert(name.into(), claim_value(&view, holder, name, now));
            }
        }
        add_iam_claims(&view, holder, &mut claims);
        claims.retain(|_, value| *value != "");
        claims
    }
}

fn claim_value(view: &Snapshot, holder: &TokenHolder, claim: &str, now: Timestamp) -> Value {
    let user = &holder.account.user;
    match claim {
        "sub" => json!(user.id.to_string()),
        "username" | "preferred_username" => json!(username_at_client(view, holder)),
        "name" => json!(full_name(user)),
        "given_name" => json!(user.profile_field(ProfileField::FirstName)),
        "family_name" => json!(user.profile_field(ProfileField::LastName)),
        "email" => json!(user.profile_field(ProfileField::Email)),
        "phone_number" => json!(phone_number(user)),
        "groups" => groups(view, holder, now),
        _ => json!(""),
    }
}

/// Returns the user's name. If the client has several realms, a remote user's is `name@realm`, or
/// it could be mistaken for a local user's.
fn username_at_client(view: &Snapshot, holder: &TokenHolder) -> String {
    let user = &holder.account.user;
    if let Some(client) = holder.audience.client()
        && let Some(server) = user.remote_server()
        && client.access_rules.all_realms().count() > 1
        && let Some(realm) = view.realm_for_server(Some(server), Some(&client.access_rules))
    {
        return format!("{}@{}", user.name, realm.name);
    }
    user.name.clone()
}

/// Returns the user's display name, or else their first and last names.
fn full_name(user: &User) -> String {
    let display_name = user.profile_field(ProfileField::DisplayName);
    if !display_name.is_empty() {
        return display_name.into();
    }
    let first_name = user.profile_field(ProfileField::FirstName);
    let last_name = user.profile_field(ProfileField::LastName);
    format!("{first_name} {last_name}").trim().into()
}

/// Returns the user's mobile number, or else their other phone number.
fn phone_number(user: &User) -> &str {
    match user.profile_field(ProfileField::Mobile) {
        "" => user.profile_field(ProfileField::Phone).trim(),
        mobile => mobile,
    }
}

/// Returns the names of the user's groups, as a list or as text with commas, as the client prefers.
fn groups(view: &Snapshot, holder: &TokenHolder, now: Timestamp) -> Value {
    let groups = holder.account.groups.at(now).iter().filter_map(|id| view.get(*id));
    let mut names: Vec<_> = groups.map(|group| group.name.as_str()).collect();
    if holder.audience.client().is_some_and(|client| client.groups_as_list) {
        return json!(names);
    }
    // A name that has a comma would be read as two groups.
    names.retain(|name| !name.contains(','));
    json!(names.join(","))
}

/// Adds the IAM name that the user logged in under, if there was one and it is still theirs.
fn add_iam_claims(view: &Snapshot, holder: &TokenHolder, claims: &mut Map<String, Value>) {
    let Some(iam_user) = holder.authorization.iam_user.and_then(|id| view.get(id)) else {
        return;
    };
    if iam_user.user != holder.account.user.id {
        return;
    }
    let account_name = view.get(iam_user.account).map(|account| &account.name);
    claims.insert("iam_account".into(), json!(account_name));
    claims.insert("iam_user".into(), json!(iam_user.name));
    claims.insert("iam_admin".into(), json!(iam_user.is_admin));
}
