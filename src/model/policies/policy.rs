//! What RADIUS and TACACS+ clients and policies have in common.

use serde::{Deserialize, Serialize};

use crate::model::{
    AccessRules, AddressRange, DeviceCertificate, Id, Link, Record, RecordKind, RequestConditions,
    UniqueKey,
};

/// A device, or a range of devices, that may send requests.
pub trait Client: Record {
    fn name(&self) -> &str;
    fn address(&self) -> &AddressRange;
    fn set_address(&mut self, address: AddressRange);
    fn certificate(&self) -> &DeviceCertificate;
}

/// Implements [`Client`] for a record that has fields of the same names.
macro_rules! impl_client {
    ($client:ty) => {
        impl Client for $client {
            fn name(&self) -> &str {
                &self.name
            }

            fn address(&self) -> &AddressRange {
                &self.address
            }

            fn set_address(&mut self, address: AddressRange) {
                self.address = address;
            }

            fn certificate(&self) -> &DeviceCertificate {
                &self.certificate
            }
        }
    };
}
pub(in crate::model) use impl_client;

/// Says who may log in through the clients attached to it, and how.
pub trait Policy: Record {
    type Client: Client;

    fn name(&self) -> &str;
    fn access_rules(&self) -> &AccessRules;
    fn access_rules_mut(&mut self) -> &mut AccessRules;
    fn conditions(&self) -> &RequestConditions;
    fn conditions_mut(&mut self) -> &mut RequestConditions;
    /// Returns the policy's place in the order. A client's policies are tried from the lowest
    /// number up, and by id where two are equal.
    fn priority(&self) -> u32;
    /// Returns true if a user who is outside this policy's groups is offered to the next policy.
    fn falls_through(&self) -> bool;
}

/// Implements [`Policy`] for a record that has fields of the same names. The last argument is a
/// function that says whether a policy falls through.
macro_rules! impl_policy {
    ($policy:ty, $client:ty, $falls_through:expr) => {
        impl Policy for $policy {
            type Client = $client;

            fn name(&self) -> &str {
                &self.name
            }

            fn access_rules(&self) -> &AccessRules {
                &self.access_rules
            }

            fn access_rules_mut(&mut self) -> &mut AccessRules {
                &mut self.access_rules
            }

            fn conditions(&self) -> &RequestConditions {
                &self.conditions
            }

            fn conditions_mut(&mut self) -> &mut RequestConditions {
                &mut self.conditions
            }

            fn priority(&self) -> u32 {
                self.priority
            }

            fn falls_through(&self) -> bool {
                $falls_through(self)
            }
        }
    };
}
pub(in crate::model) use impl_policy;

/// The link that puts a client under a policy. A client may be under several.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(bound = "")]
pub struct PolicyAttachment<P: Policy> {
    pub id: Id<Self>,
    pub policy: Id<P>,
    pub client: Id<P::Client>,
}

impl<P: Policy> Record for PolicyAttachment<P>
where
    Self: RecordKind,
{
    const NOUN: &'static str = "association";
    const MAX_RECORDS: usize = 100_000;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        Some(UniqueKey {
            field: "client",
            value: format!("{} {}", self.policy, self.client).into(),
        })
    }

    fn links(&self) -> Vec<Link> {
        vec![self.policy.link(), self.client.link()]
    }
}
