//! Adds up the differences of all subjects into totals and a bounded list of groups.

use std::cmp::Reverse;

use foldhash::{HashMap, HashMapExt};

use super::bit_set::BitSet;
use super::changes::{AccessChanges, ChangeGroup, ChangeKind, ChangeTotal};
use super::comparison::ClientClass;
use super::differences::{Difference, Versions};
use super::site::Site;
use super::subject::{Subject, SubjectKind};

/// The number of groups of one kind that are counted. The largest of them are listed.
const MAX_COUNTED_GROUPS: usize = 5000;
const MAX_LISTED_GROUPS: usize = 50;
/// The number of subjects, of clients and of rights that a group names.
const MAX_LISTED_NAMES: usize = 20;

pub struct Tally<'c> {
    clients: &'c [ClientClass],
    kinds: Vec<KindTally>,
    groups: Vec<GroupTally>,
    group_positions: HashMap<GroupKey, usize>,
    is_truncated: bool,
}

struct KindTally {
    total: ChangeTotal,
    client_classes: BitSet,
    group_count: usize,
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct GroupKey {
    difference: Difference,
    subject_kind: SubjectKind,
    client_classes: BitSet,
}

struct GroupTally {
    key: GroupKey,
    client_count: usize,
    subject_count: usize,
    subjects: Vec<String>,
}

/// What each member of one class of subjects adds to the tally.
#[derive(Default)]
pub struct ClassTally {
    /// The number of clients with each kind of change, in the order of [`ChangeKind::ALL`].
    client_counts: [usize; ChangeKind::ALL.len()],
    groups: Vec<usize>,
}

impl<'c> Tally<'c> {
    pub fn new(clients: &'c [ClientClass]) -> Self {
        let kinds = ChangeKind::ALL.map(|kind| KindTally {
            total: ChangeTotal { kind, users: 0, mac_devices: 0, clients: 0, pairs: 0 },
            client_classes: BitSet::default(),
            group_count: 0,
        });
        Self {
            clients,
            kinds: kinds.into(),
            groups: Vec::new(),
            group_positions: HashMap::new(),
            is_truncated: false,
        }
    }

    /// Takes the differences of a class, each with the classes of clients at which it is found.
    pub fn add_class(
        &mut self,
        subject_kind: SubjectKind,
        differences: Vec<(Difference, BitSet)>,
    ) -> ClassTally {
        let mut class = ClassTally::default();
        for (difference, client_classes) in differences {
            let position = difference.kind as usize;
            let Some((kind, count)) =
                self.kinds.get_mut(position).zip(class.client_counts.get_mut(position))
            else {
                continue;
            };
            let client_count = count_clients(self.clients, &client_classes);
            *count += client_count;
            kind.client_classes = kind.client_classes.union(&client_classes);

            let key = GroupKey { difference, subject_kind, client_classes };
            if let Some(known) = self.group_positions.get(&key) {
                class.groups.push(*known);
            } else if kind.group_count < MAX_COUNTED_GROUPS {
                kind.group_count += 1;
                class.groups.push(self.groups.len());
                self.group_positions.insert(key.clone(), self.groups.len());
                self.groups.push(GroupTally {
                    key,
                    client_count,
                    subject_count: 0,
                    subjects: Vec::new(),
                });
            }
            self.is_truncated |= kind.group_count > MAX_LISTED_GROUPS;
        }
        class
    }

    pub fn add_member(&mut self, class: &ClassTally, subject: Subject<'_>) {
        for (kind, client_count) in self.kinds.iter_mut().zip(class.client_counts) {
            if client_count == 0 {
                continue;
            }
            kind.total.pairs += client_count as u64;
            match subject {
                Subject::User(_) => kind.total.users += 1,
                Subject::MacDevice { .. } => kind.total.mac_devices += 1,
            }
        }
        for position in &class.groups {
            if let Some(group) = self.groups.get_mut(*position) {
                group.subject_count += 1;
                if group.subjects.len() < MAX_LISTED_NAMES {
                    group.subjects.push(subject.name());
                }
            }
        }
    }

    pub fn finish(mut self, sites: Versions<&Site<'_>>) -> AccessChanges {
        self.groups.sort_by_key(|group| Reverse(group.subject_count * group.client_count));
        let mut changes = AccessChanges { is_truncated: self.is_truncated, ..Default::default() };
        for kind in &self.kinds {
            let clients = count_clients(self.clients, &kind.client_classes);
            changes.totals.push(ChangeTotal { clients, ..kind.total });
            let groups =
                self.groups.iter().filter(|group| group.key.difference.kind == kind.total.kind);
            let listed = groups.take(MAX_LISTED_GROUPS);
            changes.groups.extend(listed.filter_map(|group| self.describe(group, sites)));
        }
        changes
    }

    fn describe(&self, group: &GroupTally, sites: Versions<&Site<'_>>) -> Option<ChangeGroup> {
        let GroupKey { difference, subject_kind, client_classes } = &group.key;
        let classes: Vec<_> =
            client_classes.iter().filter_map(|each| self.clients.get(each)).collect();
        let mut clients: Vec<_> = classes.iter().flat_map(|class| &class.members).collect();
        clients.sort_by_key(|client| client.link);

        let policy_name = |site: &Site<'_>, number: Option<usize>| {
            Some(site.policy(number?)?.policy.name().to_string())
        };
        let rights = difference
            .rights
            .map(|rights| rights.iter().take(MAX_LISTED_NAMES).map(ToString::to_string).collect());
        Some(ChangeGroup {
            kind: difference.kind,
            subject_kind: *subject_kind,
            subject_count: group.subject_count,
            subjects: group.subjects.clone(),
            // A difference names a policy, so all of its clients speak that policy's protocol.
            protocol: classes.first()?.protocol,
            client_count: group.client_count,
            clients: clients.into_iter().take(MAX_LISTED_NAMES).cloned().collect(),
            policy_before: policy_name(sites.before, difference.policies.before),
            policy_after: policy_name(sites.after, difference.policies.after),
            refusal: difference.refusal,
            lacks_second_factor: difference.lacks_second_factor,
            rights_removed: rights.before,
            rights_added: rights.after,
        })
    }
}

fn count_clients(clients: &[ClientClass], classes: &BitSet) -> usize {
    classes
        .iter()
        .filter_map(|position| clients.get(position))
        .map(|class| class.members.len())
        .sum()
}
