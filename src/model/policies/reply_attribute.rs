//! The attributes that an administrator adds to an Access-Accept. `auth::accept` chooses among them.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::crypto::Secret;
use crate::model::{Group, Id, Link, MacDevice, MacGroup, RadiusPolicy, Record, User};
use crate::wire::radius::{AttributeId, EncodedAttribute, VendorFormat};

const CISCO_AVPAIR: AttributeId = vendor_attribute(9, 1);
const ARUBA_MPSK_PASSPHRASE: AttributeId = vendor_attribute(14823, 44);
const MIKROTIK_WIRELESS_PSK: AttributeId = vendor_attribute(14988, 16);

/// The start of a Cisco-AVPair that holds a Wi-Fi key.
const CISCO_PSK_PREFIX: &[u8] = b"psk=";

const fn vendor_attribute(vendor: u32, number: u32) -> AttributeId {
    AttributeId::Vendor { vendor, format: VendorFormat::RECOMMENDED, number }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct ReplyAttribute {
    pub id: Id<Self>,
    pub owner: AttributeOwner,
    pub vendor: String,
    pub attribute: String,
    /// The value as it was written. Some attributes, such as Tunnel-Password, hold a secret.
    pub value: Secret,
    /// The wire form, which is kept so that the attribute outlives the dictionary that defined it.
    pub encoded: EncodedAttribute,
    /// The policies under which the attribute is sent, or `None` for every policy. An empty list
    /// means no policy, so deleting the last of them cannot send the attribute everywhere.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub policies: Option<Vec<Id<RadiusPolicy>>>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum AttributeOwner {
    User(Id<User>),
    Group(Id<Group>),
    MacGroup(Id<MacGroup>),
    MacDevice(Id<MacDevice>),
    Policy(Id<RadiusPolicy>),
}

/// Everything that one owner can add to an Access-Accept.
#[derive(Clone, Copy)]
pub struct OwnerReply<'a> {
    pub owner: AttributeOwner,
    /// The owner's attributes for every policy, oldest first.
    pub attributes: &'a [Arc<ReplyAttribute>],
    pub vlan: Option<&'a str>,
}

impl ReplyAttribute {
    /// The [partition](Record::partition) of the attributes that policies own. It keeps them apart
    /// from the attributes that link to a policy only because they are limited to it.
    pub const POLICY_PARTITION: u8 = 1;

    /// Returns true for a vendor's attribute that holds a pre-shared Wi-Fi key.
    pub fn is_wifi_key(&self) -> bool {
        let is_psk_pair = |pair: &[u8]| {
            let start = pair.trim_ascii_start().get(..CISCO_PSK_PREFIX.len());
            start.is_some_and(|start| start.eq_ignore_ascii_case(CISCO_PSK_PREFIX))
        };
        self.encoded.values(CISCO_AVPAIR).any(is_psk_pair)
            || self.encoded.values(ARUBA_MPSK_PASSPHRASE).next().is_some()
            || self.encoded.values(MIKROTIK_WIRELESS_PSK).next().is_some()
    }

    /// Returns true if the value must never be shown.
    ///
    /// A Wi-Fi key that RADIUS does not encrypt is readable on a user or a group, because scripts
    /// written for 0.1.0 can rely on reading it back there.
    pub fn is_secret(&self) -> bool {
        self.encoded.salt_encryption().is_some()
            || (!self.owner.is_user_or_group() && self.is_wifi_key())
    }

    /// Returns the value to show to an administrator. It is empty for a secret.
    pub fn visible_value(&self) -> String {
        if self.is_secret() {
            return String::new();
        }
        String::from_utf8_lossy(self.value.expose()).into()
    }
}

impl AttributeOwner {
    pub fn link(self) -> Link {
        match self {
            Self::User(id) => id.link(),
            Self::Group(id) => id.link(),
            Self::MacGroup(id) => id.link(),
            Self::MacDevice(id) => id.link(),
            Self::Policy(id) => id.link(),
        }
    }

    /// Returns true for a user, a user group or a MAC group, which are the owners that 0.1.0 has.
    pub fn is_user_or_group(self) -> bool {
        matches!(self, Self::User(_) | Self::Group(_) | Self::MacGroup(_))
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

    fn partition(&self) -> u8 {
        if matches!(self.owner, AttributeOwner::Policy(_)) { Self::POLICY_PARTITION } else { 0 }
    }

    fn links(&self) -> Vec<Link> {
        let mut links = vec![self.owner.link()];
        links.extend(self.policies.iter().flatten().map(|policy| policy.link()));
        links
    }

    fn on_link_deleted(&self, deleted: Link) -> Option<Self> {
        if deleted == self.owner.link() {
            return None;
        }
        let mut attribute = self.clone();
        if let Some(policies) = &mut attribute.policies {
            policies.retain(|policy| policy.link() != deleted);
        }
        Some(attribute)
    }
}
