//! The maxima that whoever builds an appliance may set.

use serde::{Deserialize, Serialize};

use crate::model::{Group, Id, RadiusClient, Record, RecordKind, TacacsClient, Timestamp, User};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Licence {
    pub id: Id<Self>,
    /// As it was signed, so that it can be checked again.
    #[serde(with = "serde_bytes")]
    pub file: Vec<u8>,
    pub terms: LicenceTerms,
}

/// `None` is no limit.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct LicenceTerms {
    /// Of the one installation that it is for.
    pub serial: Option<String>,
    pub expires: Option<Timestamp>,
    pub users: Option<u32>,
    pub groups: Option<u32>,
    pub radius_clients: Option<u32>,
    pub tacacs_clients: Option<u32>,
}

impl Licence {
    /// The outer `None` is for a kind that licences do not cover.
    pub fn record_limit<R: Record>(&self) -> Option<Option<usize>> {
        let LicenceTerms { users, groups, radius_clients, tacacs_clients, .. } = self.terms;
        let all = [
            (User::KIND, users),
            (Group::KIND, groups),
            (RadiusClient::KIND, radius_clients),
            (TacacsClient::KIND, tacacs_clients),
        ];
        all.into_iter()
            .find(|(kind, _)| *kind == R::KIND)
            .map(|(_, most)| most.map(|most| most as usize))
    }

    pub fn check_can_add<R: Record>(&self, count: usize, now: Timestamp) -> Result<(), String> {
        match self.record_limit::<R>() {
            Some(_) if self.terms.expires.is_some_and(|expiry| now >= expiry) => {
                Err(format!("No further {} can be added: the licence has expired.", R::NOUN))
            }
            Some(Some(most)) if count >= most => {
                Err(format!("No further {} fits: the licence allows {most}.", R::NOUN))
            }
            _ => Ok(()),
        }
    }
}

impl Record for Licence {
    const NOUN: &'static str = "licence";
}
