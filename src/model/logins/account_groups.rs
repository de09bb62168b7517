//! The groups that an account is in. They depend on the time if a membership is temporary.

use crate::model::{Group, Id, Timestamp};

/// A user's groups. They can be read only for a given time, so nothing can go on using a
/// membership that has expired.
pub struct AccountGroups(GroupList);

enum GroupList {
    Permanent(Box<[Id<Group>]>),
    /// This is boxed so that an account with only permanent memberships is no larger for it.
    Changing(Box<GroupTimeline>),
}

struct GroupTimeline {
    /// One period for each time at which a membership expires, the earliest first.
    periods: Vec<GroupPeriod>,
    /// The groups that remain after the last period.
    permanent: Box<[Id<Group>]>,
}

/// The groups that a user is in until one of their memberships expires.
pub struct GroupPeriod {
    pub ends_at: Timestamp,
    pub groups: Box<[Id<Group>]>,
}

impl AccountGroups {
    /// Takes each group with the time at which the user leaves it, if there is one. A group may be
    /// given several times, and then lasts as long as its longest entry.
    pub fn new(mut memberships: Vec<(Id<Group>, Option<Timestamp>)>) -> Self {
        memberships.sort_unstable();
        let groups_after = |time: Option<Timestamp>| -> Box<[Id<Group>]> {
            let remaining =
                memberships.iter().filter(|(_, expiry)| expiry.is_none() || *expiry > time);
            let mut groups: Vec<_> = remaining.map(|(group, _)| *group).collect();
            groups.dedup();
            groups.into()
        };
        let mut expiries: Vec<_> = memberships.iter().filter_map(|(_, expiry)| *expiry).collect();
        if expiries.is_empty() {
            return Self(GroupList::Permanent(groups_after(None)));
        }
        expiries.sort_unstable();
        expiries.dedup();

        let mut periods = Vec::with_capacity(expiries.len());
        let mut previous_end = None;
        for ends_at in expiries {
            periods.push(GroupPeriod { ends_at, groups: groups_after(previous_end) });
            previous_end = Some(ends_at);
        }
        let permanent = groups_after(previous_end);
        Self(GroupList::Changing(Box::new(GroupTimeline { periods, permanent })))
    }

    /// Returns the groups that the user is in at `time`, sorted by id.
    #[inline]
    pub fn at(&self, time: Timestamp) -> &[Id<Group>] {
        match &self.0 {
            GroupList::Permanent(groups) => groups,
            GroupList::Changing(timeline) => {
                let current = timeline.periods.iter().find(|period| time < period.ends_at);
                current.map_or(&timeline.permanent, |period| &period.groups)
            }
        }
    }

    /// Returns the groups that remain once every temporary membership has expired.
    pub fn permanent(&self) -> &[Id<Group>] {
        match &self.0 {
            GroupList::Permanent(groups) => groups,
            GroupList::Changing(timeline) => &timeline.permanent,
        }
    }

    /// Returns when the user leaves `group`, or `None` if they are in it for good or not at all.
    pub fn expiry_of(&self, group: Id<Group>) -> Option<Timestamp> {
        let has_group = |groups: &[Id<Group>]| groups.binary_search(&group).is_ok();
        let last_period = self.periods().iter().rfind(|period| has_group(&period.groups))?;
        if has_group(self.permanent()) { None } else { Some(last_period.ends_at) }
    }

    /// Returns the periods that end with the expiry of a membership, the earliest first.
    #[inline]
    pub fn periods(&self) -> &[GroupPeriod] {
        match &self.0 {
            GroupList::Permanent(_) => &[],
            GroupList::Changing(timeline) => &timeline.periods,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn temporary_memberships_make_no_account_larger() {
        assert_eq!(size_of::<AccountGroups>(), size_of::<Box<[Id<Group>]>>());
    }

    #[test]
    fn a_group_is_left_at_the_moment_when_its_longest_membership_expires() {
        let memberships =
            [(4, Some(10)), (3, None), (3, Some(10)), (2, Some(20)), (2, Some(10)), (1, Some(10))];
        let memberships = memberships
            .map(|(group, expiry)| (Id::new(group), expiry.map(Timestamp::from_seconds)));
        let groups = AccountGroups::new(memberships.into());
        let cases: [(u64, &[u32]); 5] = [
            (0, &[1, 2, 3, 4]),
            (9_999, &[1, 2, 3, 4]),
            (10_000, &[2, 3]),
            (19_999, &[2, 3]),
            (20_000, &[3]),
        ];
        for (millis, expected) in cases {
            let current = groups.at(Timestamp::default().plus_millis(millis));
            let numbers: Vec<_> = current.iter().map(|group| group.number()).collect();
            assert_eq!(numbers, expected, "{millis}");
        }
    }
}
