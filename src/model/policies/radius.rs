//! RADIUS clients and their policies.

use serde::{Deserialize, Serialize};

use super::policy::{impl_client, impl_policy};
use crate::crypto::Secret;
use crate::model::{
    AccessRules, AddressRange, AttributeMatch, Client, DeviceCertificate, ExternalCertificateRules,
    Id, Link, MacGroup, Policy, Record, RequestConditions, UniqueKey,
};

/// The port for Disconnect and CoA requests (RFC 5176 section 3).
const DEFAULT_DISCONNECT_PORT: u16 = 3799;

/// A switch, access point, firewall or other NAS that sends RADIUS requests.
#[derive(Clone, Serialize, Deserialize)]
#[serde(default)]
pub struct RadiusClient {
    pub id: Id<Self>,
    pub name: String,
    pub address: AddressRange,
    pub secret: Secret,
    /// The certificate that the client must show, if it connects by RadSec.
    pub certificate: DeviceCertificate,
    pub require_message_authenticator: bool,
    /// Counts this client's accounting against usage profiles, and applies them to its logins.
    pub accounting_usage: bool,
    /// Lets Postern send this client Disconnect and CoA requests.
    pub disconnect: bool,
    pub disconnect_port: u16,
    /// A session with no accounting record for this long is taken to have ended.
    pub stale_session_seconds: u32,
    /// Counts one failure when the client tries one wrong password by several methods in turn.
    pub count_bursts_once: bool,
}

impl Default for RadiusClient {
    fn default() -> Self {
        Self {
            id: Id::default(),
            name: String::new(),
            address: AddressRange::default(),
            secret: Secret::default(),
            certificate: DeviceCertificate::default(),
            require_message_authenticator: false,
            accounting_usage: false,
            disconnect: false,
            disconnect_port: DEFAULT_DISCONNECT_PORT,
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

    fn on_link_deleted(&self, _trusted_ca: Link) -> Option<Self> {
        Some(Self { certificate: self.certificate.without_ca(), ..self.clone() })
    }
}

impl_client!(RadiusClient);

/// How a request carries its credentials.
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
    /// Each method with its name in the API and in events, in the order of the variants.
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

    /// Returns false for the one method that admits devices and not users.
    pub fn is_for_users(self) -> bool {
        self != Self::MacBypass
    }

    pub fn is_eap(self) -> bool {
        matches!(self, Self::Peap | Self::EapTtls | Self::EapTls | Self::EapMsChapV2)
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
    /// If true, a user or a MAC device outside the groups is offered to the next policy.
    pub fall_through: bool,
    pub conditions: RequestConditions,
    /// The policy applies only to a request that meets all of these.
    pub matches: Vec<AttributeMatch>,
    /// The methods that are allowed. EAP methods are offered in this order.
    pub methods: Vec<AuthMethod>,
    /// Admits every listed MAC device. This is a flag of its own for the same reason as
    /// `AccessRules::all_users`.
    pub all_mac_devices: bool,
    pub mac_groups: Vec<Id<MacGroup>>,
    /// Also admits, by MAC bypass, the devices that are not listed at all.
    pub unknown_mac_devices: bool,
    /// The number or name of the VLAN for those who get none from a more specific owner.
    pub vlan: Option<String>,
    #[serde(rename = "outside")]
    pub external_certificates: ExternalCertificateRules,
}

impl RadiusPolicy {
    /// Returns false if the policy is only for MAC devices and `method` is a user's, or the other
    /// way round. Such a policy is passed over.
    pub fn serves_same_subjects_as(&self, method: AuthMethod) -> bool {
        let is_same_kind = |allowed: &AuthMethod| allowed.is_for_users() == method.is_for_users();
        self.methods.is_empty() || self.methods.iter().any(is_same_kind)
    }
}

impl Default for RadiusPolicy {
    fn default() -> Self {
        let all_methods = AuthMethod::NAMES.iter().map(|(_, method)| *method);
        Self {
            id: Id::default(),
            name: String::new(),
            priority: 100,
            access_rules: AccessRules::EVERYONE,
            fall_through: false,
            conditions: RequestConditions::NONE,
            matches: Vec::new(),
            methods: all_methods.filter(|method| method.is_for_users()).collect(),
            all_mac_devices: true,
            mac_groups: Vec::new(),
            unknown_mac_devices: false,
            vlan: None,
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
        let mut links = self.access_rules.links();
        links.extend(self.conditions.links());
        links.extend(self.mac_groups.iter().map(|id| id.link()));
        links.extend(self.external_certificates.trusted_cas.iter().map(|id| id.link()));
        links
    }

    fn on_link_deleted(&self, deleted: Link) -> Option<Self> {
        let mut policy = Self { access_rules: self.access_rules.without(deleted), ..self.clone() };
        policy.external_certificates.trusted_cas.retain(|id| id.link() != deleted);
        policy.mac_groups.retain(|id| id.link() != deleted);
        Some(policy)
    }
}

impl_policy!(RadiusPolicy, RadiusClient, |policy: &RadiusPolicy| policy.fall_through);
