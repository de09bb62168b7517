//! What a client is told about a user, and the ID token that carries it.

use std::sync::Arc;

use serde_json::{Map, Value, json};

use super::{IssuedTokens, OauthProvider, TokenAudience, TokenHolder};
use crate::crypto::jwt;
use crate::model::{Id, OauthClient, OauthSession, OidcSigningKey, ProfileField, Timestamp, User};

const ID_TOKEN_SECONDS: u64 = 3600;

/// Those that release claims: each with what it means to a user, and its claims.
pub const SCOPES: &[(&str, &str, &[&str])] = &[
    ("openid", "Your username", &["sub", "username"]),
    ("profile", "Your name", &["preferred_username", "name", "given_name", "family_name"]),
    ("email", "Your email address", &["email"]),
    ("phone", "Your phone number", &["phone_number"]),
    ("groups", "The groups that you are in", &["groups"]),
];

/// An ID token of ours, handed back.
pub struct IdTokenHint {
    pub user: Id<User>,
    pub client: Arc<OauthClient>,
    pub has_expired: bool,
    pub(super) sign_in: Option<Id<OauthSession>>,
    /// In Unix seconds.
    pub(super) issued: u64,
}

impl OauthProvider {
    /// A remote user's has their realm, or it could pass for a local user's.
    pub fn username(&self, bearer: &TokenHolder) -> String {
        let (user, view) = (&bearer.account.user, self.store.view());
        let (TokenAudience::Client(client), Some(server)) = (&bearer.party, user.remote_server())
        else {
            return user.name.clone();
        };
        match view.realm_for_server(Some(server), Some(&client.access_rules)) {
            Some(realm) if client.access_rules.all_realms().count() > 1 => {
                format!("{}@{}", user.name, realm.name)
            }
            _ => user.name.clone(),
        }
    }

    pub fn claims(&self, bearer: &TokenHolder) -> Map<String, Value> {
        let (user, view, scopes) = (&bearer.account.user, self.store.view(), bearer.scopes());
        let groups = bearer.account.groups.iter().filter_map(|id| view.get(*id));
        let groups: Vec<_> = groups.map(|group| group.name.as_str()).collect();
        let as_list =
            matches!(&bearer.party, TokenAudience::Client(client) if client.groups_as_list);
        let (given, family) = (
            user.profile_field(ProfileField::FirstName),
            user.profile_field(ProfileField::LastName),
        );
        let or = |detail, other: &str| match user.profile_field(detail) {
            "" => json!(other.trim()),
            own => json!(own),
        };
        let value = |claim| match claim {
            "sub" => json!(user.id.to_string()),
            "username" | "preferred_username" => json!(self.username(bearer)),
            "name" => or(ProfileField::DisplayName, &format!("{given} {family}")),
            "given_name" => json!(given),
            "family_name" => json!(family),
            "email" => json!(user.profile_field(ProfileField::Email)),
            "phone_number" => or(ProfileField::Mobile, user.profile_field(ProfileField::Phone)),
            "groups" if as_list => json!(groups),
            // A comma in a name would pass for two groups.
            "groups" => json!(
                groups
                    .iter()
                    .filter(|name| !name.contains(','))
                    .copied()
                    .collect::<Vec<_>>()
                    .join(",")
            ),
            _ => json!(""),
        };
        let released =
            SCOPES.iter().filter(|(scope, ..)| *scope == "openid" || scopes.contains(scope));
        let released = released.flat_map(|(.., claims)| *claims).map(|name| (*name, value(*name)));
        let member = bearer.record.iam_user.and_then(|id| view.get(id));
        let iam = member.filter(|member| member.user == user.id).into_iter().flat_map(|member| {
            let account = view.get(member.account).map(|account| &account.name);
            [
                ("iam_account", json!(account)),
                ("iam_user", json!(member.name)),
                ("iam_admin", json!(member.is_admin)),
            ]
        });
        let set = released.chain(iam).filter(|(_, value)| *value != "");
        set.map(|(name, value)| (name.into(), value)).collect()
    }

    /// `None` without the scope `openid`.
    pub fn id_token(
        &self,
        issued: &IssuedTokens,
        key: &OidcSigningKey,
        issuer: &str,
        now: Timestamp,
    ) -> Option<String> {
        let TokenHolder { account, party: TokenAudience::Client(client), record } = &issued.bearer
        else {
            return None;
        };
        issued.bearer.scopes().contains(&"openid").then_some(())?;
        let methods: &[&str] = match (account.user.has_password(), record.login.used_second_factor)
        {
            (true, true) => &["pwd", "mfa"],
            (true, false) => &["pwd"],
            (false, _) => &["otp"],
        };
        let own = [
            ("iss", json!(issuer)),
            ("aud", json!(client.client_id)),
            ("iat", json!(now.seconds())),
            ("exp", json!(now.seconds() + ID_TOKEN_SECONDS)),
            ("auth_time", json!(record.login.authenticated_at.seconds())),
            ("amr", json!(methods)),
            ("at_hash", json!(jwt::at_hash(&issued.access_token))),
            ("nonce", json!(issued.nonce)),
            ("sid", json!(record.session.map(|id| id.to_string()))),
        ];
        let mut claims = self.claims(&issued.bearer);
        let own = own.into_iter().filter(|(_, value)| !value.is_null());
        claims.extend(own.map(|(name, value)| (name.into(), value)));
        key.pair.sign(&claims.into())
    }

    pub async fn verify_id_token_hint(&self, token: &str, now: Timestamp) -> Option<IdTokenHint> {
        let verified = self.look(|view| {
            view.table::<OidcSigningKey>().iter().find_map(|key| key.pair.verify(token))
        });
        let claims = verified.await?;
        let number = |name: &str| claims.get(name)?.as_str()?.parse().ok();
        Some(IdTokenHint {
            user: Id::new(number("sub")?),
            sign_in: number("sid").map(Id::new),
            issued: claims.get("iat")?.as_u64()?,
            has_expired: now.seconds() >= claims.get("exp")?.as_u64()?,
            client: self.find_client(claims.get("aud")?.as_str()?).await?,
        })
    }
}
