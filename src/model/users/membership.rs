//! The memberships that put users in groups, for good or until a set time.

use std::num::NonZeroU32;

use serde::{Deserialize, Serialize};

use crate::model::{Group, Id, Link, Record, Timestamp, UniqueKey, User};

/// Puts one user in one group. It is a record of its own so that joining a group costs the same
/// however large the group is.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Membership {
    pub id: Id<Self>,
    pub group: Id<Group>,
    pub user: Id<User>,
    /// Set if the membership is temporary. From this time on the record counts for nothing, even
    /// before it is deleted.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub expiry: Option<MembershipExpiry>,
}

impl Membership {
    /// The most temporary memberships that one user may have. An account holds a list of groups
    /// for each of them.
    pub const MAX_TEMPORARY_PER_USER: usize = 100;

    pub fn permanent(group: Id<Group>, user: Id<User>) -> Self {
        Self { id: Id::default(), group, user, expiry: None }
    }

    pub fn expires_at(&self) -> Option<Timestamp> {
        self.expiry.map(MembershipExpiry::time)
    }

    pub fn has_expired(&self, now: Timestamp) -> bool {
        self.expires_at().is_some_and(|expiry| now >= expiry)
    }
}

impl Record for Membership {
    const NOUN: &'static str = "group membership";
    const MAX_RECORDS: usize = 50_000_000;

    fn links(&self) -> Vec<Link> {
        vec![self.group.link(), self.user.link()]
    }
}

/// The end of a temporary membership, in seconds since the Unix epoch. Unlike a [`Timestamp`], it
/// fits in what would otherwise be the padding of a permanent membership's allocation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct MembershipExpiry(NonZeroU32);

#[derive(Debug, thiserror::Error)]
#[error("The expiry must be in the future, and before the year 2106.")]
pub struct InvalidMembershipExpiry;

impl MembershipExpiry {
    /// Checks the time at which a membership is to end.
    pub fn new(time: Timestamp, now: Timestamp) -> Result<Self, InvalidMembershipExpiry> {
        let seconds = u32::try_from(time.seconds()).ok().and_then(NonZeroU32::new);
        seconds.map(Self).filter(|expiry| expiry.time() > now).ok_or(InvalidMembershipExpiry)
    }

    pub fn time(self) -> Timestamp {
        Timestamp::from_seconds(self.0.get().into())
    }
}

/// Remembers that a temporary membership has expired, or was deleted early. It grants nothing. It
/// lets Postern refuse a list of members that was read before, and would put the user back for good.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct ExpiredMembership {
    pub id: Id<Self>,
    pub group: Id<Group>,
    pub user: Id<User>,
    pub expired_at: Timestamp,
}

impl ExpiredMembership {
    /// How long an expiry is remembered.
    pub const RETENTION_DAYS: u64 = 30;

    /// Returns the unique key of the record for this group and user.
    pub fn key(group: Id<Group>, user: Id<User>) -> String {
        format!("{group} {user}")
    }

    pub fn is_outdated(&self, now: Timestamp) -> bool {
        now >= self.expired_at.plus_days(Self::RETENTION_DAYS)
    }
}

impl Record for ExpiredMembership {
    const NOUN: &'static str = "expired group membership";
    const MAX_RECORDS: usize = Membership::MAX_RECORDS;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        Some(UniqueKey { field: "user", value: Self::key(self.group, self.user).into() })
    }

    fn links(&self) -> Vec<Link> {
        vec![self.group.link(), self.user.link()]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_membership_takes_sixteen_bytes() {
        assert_eq!(size_of::<Membership>(), 16);
    }

    #[test]
    fn an_expiry_must_be_in_the_future_and_fit_its_field() {
        let now = Timestamp::from_seconds(1000);
        for (seconds, is_valid) in [(0, false), (1000, false), (1001, true), (1 << 32, false)] {
            let expiry = MembershipExpiry::new(Timestamp::from_seconds(seconds), now);
            assert_eq!(expiry.is_ok(), is_valid, "{seconds}");
        }
    }
}
