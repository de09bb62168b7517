//! Treats RADIUS policies, TACACS+ policies and OAuth clients alike, since all have access rules.

use crate::auth::PolicyId;
use crate::model::{AccessRules, AuthMethod, OauthClient, RadiusPolicy, Record, TacacsPolicy};
use crate::store::Snapshot;

pub struct AnyPolicy<'a> {
    pub id: PolicyId,
    noun: &'static str,
    name: &'a str,
    pub rules: &'a AccessRules,
    /// False for a RADIUS policy that allows only certificates or MAC bypass.
    pub takes_passwords: bool,
}

impl AnyPolicy<'_> {
    /// Names the policy in a sentence, as in `RADIUS policy "Default"`.
    pub fn label(&self) -> String {
        format!("{} \"{}\"", self.noun, self.name)
    }
}

pub fn all_policies(view: &Snapshot) -> impl Iterator<Item = AnyPolicy<'_>> {
    let takes_password =
        |method: &AuthMethod| method.is_for_users() && *method != AuthMethod::EapTls;
    let radius = view.table::<RadiusPolicy>().iter().map(move |policy| AnyPolicy {
        id: PolicyId::Radius(policy.id),
        noun: RadiusPolicy::NOUN,
        name: &policy.name,
        rules: &policy.access_rules,
        takes_passwords: policy.methods.iter().any(takes_password),
    });
    let tacacs = view.table::<TacacsPolicy>().iter().map(|policy| AnyPolicy {
        id: PolicyId::Tacacs(policy.id),
        noun: TacacsPolicy::NOUN,
        name: &policy.name,
        rules: &policy.access_rules,
        takes_passwords: true,
    });
    let oauth = view.table::<OauthClient>().iter().map(|client| AnyPolicy {
        id: PolicyId::Oauth(client.id),
        noun: OauthClient::NOUN,
        name: &client.name,
        rules: &client.access_rules,
        takes_passwords: true,
    });
    radius.chain(tacacs).chain(oauth)
}
