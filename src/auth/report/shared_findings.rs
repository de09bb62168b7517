//! Lets subjects share what was found at a class of RADIUS clients.
//!
//! A policy without `fall_through` stops everyone, so clients that have different policies of that
//! sort look different to every subject. But a subject's groups matter at a client only through which
//! of that client's few policies include them, and most subjects are alike in that.

use std::rc::Rc;

use foldhash::{HashMap, HashSet};

use super::bit_set::BitSet;
use super::differences::{Findings, Versions};
use super::profile::{Profile, Spelling, Traits};

/// Subjects of any further sort share nothing.
const MAX_SORTS: usize = 1000;
/// What is found beyond this many cases is not shared.
const MAX_CASES: usize = 200_000;

/// Everything but the groups that a search at a RADIUS client can see of a subject.
#[derive(PartialEq, Eq, Hash)]
struct SubjectSort {
    traits: Versions<Traits>,
    spellings: Versions<Vec<Spelling>>,
    has_other_rights: bool,
}

/// A subject as one class of RADIUS clients sees it. Equal cases have equal findings.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Case {
    sort: usize,
    client_class: usize,
    /// The clients' policies whose groups include the subject.
    policies: Versions<BitSet>,
}

#[derive(Default)]
pub struct SharedFindings {
    sorts: HashMap<SubjectSort, usize>,
    by_case: HashMap<Case, Rc<Findings>>,
    distinct: HashSet<Rc<Findings>>,
}

impl Case {
    /// Moves on to the class at `position`, whose clients have the policies `attached`.
    pub fn move_to(
        &mut self,
        position: usize,
        attached: &Versions<BitSet>,
        by_membership: &Versions<BitSet>,
    ) {
        self.client_class = position;
        self.policies.before.assign_intersection(&attached.before, &by_membership.before);
        self.policies.after.assign_intersection(&attached.after, &by_membership.after);
    }
}

impl SharedFindings {
    /// Starts the cases of a subject. Returns `None` if there are too many sorts of subject.
    pub fn first_case(&mut self, profiles: &Versions<Profile>) -> Option<Case> {
        let sort = SubjectSort {
            traits: profiles.map(|profile| profile.traits),
            spellings: profiles.map(|profile| profile.spellings.clone()),
            has_other_rights: profiles.before.rights_digest != profiles.after.rights_digest,
        };
        let next_number = self.sorts.len();
        let sort = if next_number < MAX_SORTS {
            *self.sorts.entry(sort).or_insert(next_number)
        } else {
            *self.sorts.get(&sort)?
        };
        Some(Case { sort, ..Case::default() })
    }

    /// Returns the findings for a case, and calls `search` if they are not known.
    pub fn get_or_search(
        &mut self,
        case: &Case,
        search: impl FnOnce() -> Rc<Findings>,
    ) -> Rc<Findings> {
        if let Some(known) = self.by_case.get(case) {
            return known.clone();
        }
        let mut findings = search();
        if self.by_case.len() < MAX_CASES {
            // Equal findings share one allocation, by which the caller groups the clients.
            findings = self.distinct.get(&findings).cloned().unwrap_or(findings);
            self.distinct.insert(findings.clone());
            self.by_case.insert(case.clone(), findings.clone());
        }
        findings
    }
}
