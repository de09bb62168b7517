//! The licence, with which whoever builds an appliance can limit its users, groups and clients.

use serde::{Deserialize, Serialize};

use crate::model::{Group, Id, RadiusClient, Record, RecordKind, TacacsClient, Timestamp, User};

/// The installed licence. An installation that has none has no licence limits.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Licence {
    pub id: Id<Self>,
    /// The file exactly as it was signed, so that its signature can be checked again.
    #[serde(with = "serde_bytes")]
    pub file: Vec<u8>,
    pub terms: LicenceTerms,
}

/// What a licence allows. In each field, `None` means that there is no restriction.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct LicenceTerms {
    /// The serial number of the only installation that may use the licence.
    pub serial: Option<String>,
    pub expires: Option<Timestamp>,
    pub users: Option<u32>,
    pub groups: Option<u32>,
    pub radius_clients: Option<u32>,
    pub tacacs_clients: Option<u32>,
}

/// The reason that the licence forbids another record. `noun` is the record's [`Record::NOUN`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum LicenceLimitError {
    #[error("No further {noun} can be added: the licence has expired.")]
    Expired { noun: &'static str },
    #[error("No further {noun} fits: the licence allows {max_records}.")]
    LimitReached { noun: &'static str, max_records: usize },
}

/// What a licence says about one kind of record.
enum Allowance {
    /// Licences never restrict this kind, even after they expire.
    Exempt,
    /// Any number may be added until the licence expires.
    Unlimited,
    AtMost(usize),
}

impl Licence {
    /// Returns how many records of type `R` the licence allows, or `None` if it sets no limit.
    pub fn max_records<R: Record>(&self) -> Option<usize> {
        match self.allowance::<R>() {
            Allowance::Exempt | Allowance::Unlimited => None,
            Allowance::AtMost(max_records) => Some(max_records),
        }
    }

    /// Checks that one more record of type `R` may be added to the `count` that exist.
    pub fn check_can_add<R: Record>(
        &self,
        count: usize,
        now: Timestamp,
    ) -> Result<(), LicenceLimitError> {
        if matches!(self.allowance::<R>(), Allowance::Exempt) {
            return Ok(());
        }
        if self.terms.expires.is_some_and(|expiry| now >= expiry) {
            return Err(LicenceLimitError::Expired { noun: R::NOUN });
        }
        if let Some(max_records) = self.max_records::<R>()
            && count >= max_records
        {
            return Err(LicenceLimitError::LimitReached { noun: R::NOUN, max_records });
        }
        Ok(())
    }

    fn allowance<R: Record>(&self) -> Allowance {
        let limit = match R::KIND {
            User::KIND => self.terms.users,
            Group::KIND => self.terms.groups,
            RadiusClient::KIND => self.terms.radius_clients,
            TacacsClient::KIND => self.terms.tacacs_clients,
            _ => return Allowance::Exempt,
        };
        match limit {
            Some(max_records) => Allowance::AtMost(max_records as usize),
            None => Allowance::Unlimited,
        }
    }
}

impl Record for Licence {
    const NOUN: &'static str = "licence";
}
