//! What a login gets once it is admitted: RADIUS reply attributes, or TACACS+ rules.
//!
//! Secret values are left out of both texts and digests. A comparison that noticed a changed secret
//! would tell its caller when they had guessed the present one.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::rc::Rc;
use std::sync::Arc;

use super::requests::Condition;
use crate::auth::access::SelectedPolicy;
use crate::auth::{AcceptAttributes, SentAttribute};
use crate::model::{AttributeOwner, AuthMethod, Id, ReplyAttribute, TacacsRule, UsernameSource};
use crate::store::Snapshot;

/// What is shown in place of a secret value.
const HIDDEN_VALUE: &str = "(secret)";

#[derive(Clone, Hash)]
pub struct Right {
    pub text: Rc<str>,
    /// Two rights with the same digest grant the same, whatever they are called.
    pub digest: u64,
    pub condition: Condition,
    pub rule: Option<Id<TacacsRule>>,
}

impl Right {
    pub fn for_rule(rule: &TacacsRule, condition: Condition) -> Self {
        let text = match rule.privilege_level {
            Some(level) => format!("{} (privilege level {level})", rule.name),
            None => format!("{} (no shell)", rule.name),
        };
        let grants = (rule.privilege_level, rule.starting_level(), &rule.commands, &rule.services);
        let digest = digest(rmp_serde::to_vec(&grants).unwrap_or_default());
        Self { text: text.into(), digest, condition, rule: Some(rule.id) }
    }

    /// Lists the attributes of an Access-Accept, each as `Name=value`.
    pub fn for_reply(reply: &AcceptAttributes<'_>) -> Vec<Self> {
        let mut rights = Vec::new();
        reply.for_each(|sent| {
            let described = reply.describe_one(sent);
            let is_hidden = matches!(sent, SentAttribute::Written(written) if is_hidden(written));
            let value = if is_hidden { HIDDEN_VALUE } else { &described.value };
            rights.push(Self::unconditional(format!("{}={value}", described.attribute)));
        });
        rights
    }

    pub fn unconditional(text: String) -> Self {
        Self { digest: digest(&text), text: text.into(), condition: Condition::ALWAYS, rule: None }
    }
}

/// Names the external CAs whose certificates a policy accepts for EAP-TLS. The field that holds the
/// username decides whom such a certificate stands for, so that is named too.
pub fn external_authorities(view: &Snapshot, policy: &SelectedPolicy<'_>) -> Vec<String> {
    let SelectedPolicy::Radius(policy) = policy else {
        return Vec::new();
    };
    if !policy.methods.contains(&AuthMethod::EapTls) {
        return Vec::new();
    }
    let field = match policy.external_certificates.username_source {
        UsernameSource::CommonName => "common name",
        UsernameSource::PrincipalName => "UPN",
        UsernameSource::Email => "e-mail address",
    };
    let authorities =
        policy.external_certificates.trusted_cas.iter().filter_map(|id| view.get(*id));
    authorities.map(|authority| format!("{}, by {field}", authority.name)).collect()
}

pub fn digest(content: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    content.hash(&mut hasher);
    hasher.finish()
}

/// Digests everything of one owner's that can reach an Access-Accept.
pub fn reply_digest(attributes: &[Arc<ReplyAttribute>], vlan: Option<&str>) -> u64 {
    let mut hasher = DefaultHasher::new();
    vlan.hash(&mut hasher);
    for written in attributes {
        let value = if is_hidden(written) { None } else { Some(written.value.expose()) };
        (&written.vendor, &written.attribute, value, &written.policies).hash(&mut hasher);
    }
    hasher.finish()
}

/// Digests what an owner other than a user adds to an Access-Accept, if it adds anything.
pub fn owner_digest(view: &Snapshot, owner: AttributeOwner) -> Option<u64> {
    view.owner_reply(owner).map(|reply| reply_digest(reply.attributes, reply.vlan))
}

pub fn policy_digest(view: &Snapshot, policy: &SelectedPolicy<'_>) -> u64 {
    let reply = policy.id().radius().and_then(|id| owner_digest(view, AttributeOwner::Policy(id)));
    digest((reply, external_authorities(view, policy)))
}

/// The API lets a user's or a group's Wi-Fi key be read back, but a report is passed around.
fn is_hidden(written: &ReplyAttribute) -> bool {
    written.is_secret() || written.is_wifi_key()
}
