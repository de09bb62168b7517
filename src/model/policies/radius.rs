//! RADIUS clients, policies and reply attributes.

use std::borrow::Cow;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::crypto::Secret;
use crate::model::{
    AccessRules, AddressRange, Client, DeviceCertificate, ExternalCertificateRules, Group, Id,
    Link, MacGroup, Policy, Record, UniqueKey, User, with_normalized_username,
};
use crate::wire::radius::{AttributeId, EncodedAttribute, Packet, types};
use crate::wire::text;

#[derive(Clone, Serialize, Deserialize)]
#[serde(default)]
pub struct RadiusClient {
    pub id: Id<Self>,
    pub name: String,
    pub address: AddressRange,
    pub secret: Secret,
    pub certificate: DeviceCertificate,
    pub require_message_authenticator: bool,
    pub accounting_usage: bool,
    pub disconnect: bool,
    pub disconnect_port: u16,
    pub stale_session_seconds: u32,
    pub count_bursts_once: bool,
}

impl Default for RadiusClient {
    fn default() -> Self {
        let (id, name, address, secret, certificate) = Default::default();
        Self {
            id,
            name,
            address,
            secret,
            certificate,
            require_message_authenticator: false,
            accounting_usage: false,
            disconnect: false,
            disconnect_port: 3799,
            stale_session_seconds: 86_400,
            count_bursts_once: false,
        }
    }
}

impl Record for RadiusClient {
    const NOUN: &'static str = "RADIUS client";
    const MAX_RECORDS: usize = 20_000;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        UniqueKey::from_name(&self.name)
    }

    fn links(&self) -> Vec<Link> {
        self.certificate.links()
    }

    fn on_link_deleted(&self, _authority: Link) -> Option<Self> {
        Some(Self { certificate: self.certificate.without_authority(), ..self.clone() })
    }
}

super::policy::client!(RadiusClient);

/// How a request proves who it is for.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum AuthMethod {
    Pap,
    Chap,
    MsChapV2,
    MacBypass,
    Peap,
    EapTtls,
    EapTls,
    EapMsChapV2,
}

impl AuthMethod {
    pub const NAMES: &[(&str, Self)] = &[
        ("pap", Self::Pap),
        ("chap", Self::Chap),
        ("mschapv2", Self::MsChapV2),
        ("mab", Self::MacBypass),
        ("peap", Self::Peap),
        ("eap_ttls", Self::EapTtls),
        ("eap_tls", Self::EapTls),
        ("eap_mschapv2", Self::EapMsChapV2),
    ];

    pub fn name(self) -> &'static str {
        Self::NAMES.get(self as usize).map_or("", |(name, _)| name)
    }

    fn is_for_users(self) -> bool {
        self != Self::MacBypass
    }
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(default)]
pub struct RadiusPolicy {
    pub id: Id<Self>,
    pub name: String,
    pub priority: u32,
    #[serde(rename = "admission")]
    pub access_rules: AccessRules,
    pub matches: Vec<AttributeMatch>,
    pub methods: Vec<AuthMethod>,
    /// Kept apart from `mac_groups`, as [`Admission::all_users`] is.
    pub all_mac_devices: bool,
    pub mac_groups: Vec<Id<MacGroup>>,
    #[serde(rename = "outside")]
    pub external_certificates: ExternalCertificateRules,
}

impl RadiusPolicy {
    /// Users and MAC devices pass over the policies that are only for the other. A user's choice
    /// of method never leads to another policy.
    pub fn applies_to(&self, request: &Packet<'_>, method: AuthMethod) -> bool {
        self.is_for_the_like_of(method) && self.matches(request)
    }

    fn is_for_the_like_of(&self, method: AuthMethod) -> bool {
        let is_alike = |own: &AuthMethod| own.is_for_users() == method.is_for_users();
        self.methods.is_empty() || self.methods.iter().any(is_alike)
    }

    /// The first of a client's policies that applies, and whether it lets the request go on.
    pub fn select<'a>(
        policies: &'a [Arc<Self>],
        request: &Packet<'_>,
        method: AuthMethod,
    ) -> (Option<&'a Arc<Self>>, Result<&'a Self, crate::model::Reason>) {
        let chosen = policies.iter().find(|policy| policy.applies_to(request, method));
        let allowed = match chosen {
            Some(policy) if policy.methods.contains(&method) => Ok(&**policy),
            None if !policies.iter().any(|policy| policy.matches(request)) => {
                Err(crate::model::Reason::NoPolicyMatched)
            }
            _ => Err(crate::model::Reason::MethodNotAllowed),
        };
        (chosen, allowed)
    }

    /// Whether it does for some name.
    pub fn matches_ignoring_username(&self, request: &Packet<'_>) -> bool {
        self.matches.iter().all(|wanted| wanted.is_on_name() || wanted.is_in(request))
    }

    /// Whether a user's name decides which of a client's policies applies.
    pub fn selection_depends_on_username(policies: &[Arc<Self>], request: &Packet<'_>) -> bool {
        policies
            .iter()
            .find(|policy| {
                policy.is_for_the_like_of(AuthMethod::Pap)
                    && policy.matches_ignoring_username(request)
            })
            .is_some_and(|first| first.matches.iter().any(AttributeMatch::is_on_name))
    }

    pub fn matches(&self, request: &Packet<'_>) -> bool {
        self.matches.iter().all(|wanted| wanted.is_in(request))
    }
}

impl Default for RadiusPolicy {
    fn default() -> Self {
        let (id, name, matches, mac_groups) = Default::default();
        let methods = AuthMethod::NAMES.iter().map(|(_, method)| *method);
        let methods = methods.filter(|method| method.is_for_users()).collect();
        Self {
            id,
            name,
            priority: 100,
            access_rules: AccessRules::EVERYONE,
            matches,
            methods,
            all_mac_devices: true,
            mac_groups,
            external_certificates: ExternalCertificateRules::default(),
        }
    }
}

impl Record for RadiusPolicy {
    const NOUN: &'static str = "RADIUS policy";
    const MAX_RECORDS: usize = 1000;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        UniqueKey::from_name(&self.name)
    }

    fn links(&self) -> Vec<Link> {
        self.access_rules
            .links()
            .into_iter()
            .chain(self.mac_groups.iter().map(|id| id.link()))
            .chain(self.external_certificates.trusted_cas.iter().map(|id| id.link()))
            .collect()
    }

    fn on_link_deleted(&self, group: Link) -> Option<Self> {
        let mut rest = Self { access_rules: self.access_rules.without(group), ..self.clone() };
        rest.external_certificates.trusted_cas.retain(|id| id.link() != group);
        rest.mac_groups.retain(|id| id.link() != group);
        Some(rest)
    }
}

super::policy::policy!(RadiusPolicy, RadiusClient);

/// An attribute that a request must carry, both as written and as it is on the wire.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct AttributeMatch {
    pub vendor: String,
    pub attribute: String,
    pub value: String,
    pub substring: bool,
    pub wire_id: AttributeId,
    #[serde(with = "serde_bytes")]
    pub wire_value: Vec<u8>,
}

impl AttributeMatch {
    fn is_on_name(&self) -> bool {
        self.wire_id == AttributeId::Standard(types::USER_NAME)
    }

    /// Spaces in a name are ignored, so nothing would be left to compare.
    pub fn is_blank_username_match(&self) -> bool {
        self.is_on_name() && text::decode_c_string(&self.wire_value).trim().is_empty()
    }

    fn is_in(&self, request: &Packet<'_>) -> bool {
        match self.is_on_name() {
            // EAP puts the inner identity there.
            true => request.user_name.is_some_and(|found| self.fits_name(found)),
            false => {
                self.wire_id.values_in(request).any(|found| self.fits(found, &self.wire_value))
            }
        }
    }

    fn fits(&self, found: &[u8], wanted: &[u8]) -> bool {
        match self.substring {
            true => found.windows(wanted.len().max(1)).any(|part| part == wanted),
            false => found == wanted,
        }
    }

    /// Case, spaces and a Windows domain may all vary for one account, so they choose no other policy.
    /// A domain counts only where the match asks for one.
    fn fits_name(&self, found: &[u8]) -> bool {
        let [found, wanted] = [found, &self.wire_value].map(text::decode_c_string);
        let bare = found.split_once('\\').filter(|_| !wanted.contains('\\')).map(|(_, bare)| bare);
        // Folding comes first, since a letter may fold another way at the end of a word.
        with_normalized_username(bare.unwrap_or(&found), |found| {
            with_normalized_username(&wanted, |wanted| {
                let [found, wanted] = [found, wanted].map(without_spaces);
                self.fits(found.as_bytes(), wanted.as_bytes())
            })
        })
    }
}

fn without_spaces(name: &str) -> Cow<'_, str> {
    match name.contains(char::is_whitespace) {
        true => name.replace(char::is_whitespace, "").into(),
        false => name.into(),
    }
}

/// An attribute for Access-Accept. It keeps its encoded form, so it outlives the dictionary file
/// that defined it.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct ReplyAttribute {
    pub id: Id<Self>,
    pub owner: AttributeOwner,
    pub vendor: String,
    pub attribute: String,
    pub value: Secret,
    pub encoded: EncodedAttribute,
}

impl ReplyAttribute {
    /// Of an attribute that may appear once, the first wins. A usage profile's timeout comes
    /// before them all.
    pub fn select_for_reply<'a>(
        all: impl Iterator<Item = &'a Arc<Self>>,
        has_timeout: bool,
    ) -> impl Iterator<Item = &'a Arc<Self>> {
        // By type, a bit for each tag already sent.
        let mut sent = [0u32; 128];
        let mut is_first = move |(kind, tag): (u8, u8)| {
            sent.get_mut(usize::from(kind))
                .is_none_or(|tags| std::mem::replace(tags, *tags | 1 << tag) & 1 << tag == 0)
        };
        if has_timeout {
            is_first((types::SESSION_TIMEOUT, 0));
        }
        all.filter(move |attribute| attribute.encoded.singleton_key().is_none_or(&mut is_first))
    }

    /// The seconds that a usage profile leaves, or a shorter Session-Timeout among `all`.
    pub fn session_timeout<'a>(mut all: impl Iterator<Item = &'a Arc<Self>>, left: u32) -> u32 {
        let id = AttributeId::Standard(types::SESSION_TIMEOUT);
        let own = all.find_map(|own| own.encoded.values(id).next()?.try_into().ok());
        own.map(u32::from_be_bytes).filter(|own| (1..left).contains(own)).unwrap_or(left)
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum AttributeOwner {
    User(Id<User>),
    Group(Id<Group>),
    MacGroup(Id<MacGroup>),
}

impl AttributeOwner {
    pub fn link(self) -> Link {
        match self {
            Self::User(id) => id.link(),
            Self::Group(id) => id.link(),
            Self::MacGroup(id) => id.link(),
        }
    }
}

impl Default for AttributeOwner {
    fn default() -> Self {
        Self::User(Id::default())
    }
}

impl Record for ReplyAttribute {
    const NOUN: &'static str = "RADIUS attribute";
    const MAX_RECORDS: usize = 50_000_000;

    fn links(&self) -> Vec<Link> {
        vec![self.owner.link()]
    }
}
