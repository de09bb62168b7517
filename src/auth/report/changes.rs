//! The result of comparing two snapshots: whose access changes, at which clients, and how.

use super::site::{Protocol, ReportedClient};
use super::subject::SubjectKind;
use crate::model::Reason;

/// A way in which one subject's access to one client can change. Several can hold at once.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum ChangeKind {
    /// No request was admitted before, and some request is now.
    AccessGained,
    /// Some requests were admitted before, and now others are too: at other times, from other
    /// sources, with other attributes, by other methods or under another spelling of the name.
    AccessWidened,
    /// Some request was admitted before, and none is now.
    AccessLost,
    /// Some requests that were admitted are now refused, but not all.
    AccessNarrowed,
    SecondFactorDropped,
    SecondFactorAdded,
    /// The access that is lost or narrowed is refused for lack of a second factor.
    SecondFactorMissing,
    /// A request that is still admitted gets other reply attributes, or other TACACS+ rules.
    RightsChanged,
}

impl ChangeKind {
    pub const ALL: [Self; 8] = [
        Self::AccessGained,
        Self::AccessWidened,
        Self::AccessLost,
        Self::AccessNarrowed,
        Self::SecondFactorDropped,
        Self::SecondFactorAdded,
        Self::SecondFactorMissing,
        Self::RightsChanged,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::AccessGained => "access_gained",
            Self::AccessWidened => "access_widened",
            Self::AccessLost => "access_lost",
            Self::AccessNarrowed => "access_narrowed",
            Self::SecondFactorDropped => "second_factor_dropped",
            Self::SecondFactorAdded => "second_factor_added",
            Self::SecondFactorMissing => "second_factor_missing",
            Self::RightsChanged => "rights_changed",
        }
    }
}

/// What changes between two snapshots. [`AccessChanges::between`] makes it.
#[derive(Clone, Debug, Default)]
pub struct AccessChanges {
    /// The totals of each kind of change, in the order of [`ChangeKind::ALL`]. They count
    /// everything, including what `groups` leaves out.
    pub totals: Vec<ChangeTotal>,
    /// The groups in the order of their kinds, and within a kind from the largest down.
    pub groups: Vec<ChangeGroup>,
    /// True if a kind has more groups than are listed.
    pub is_truncated: bool,
    /// True if a policy takes users of a directory or an upstream server. The comparison knows only
    /// those who have a record.
    pub has_remote_users: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ChangeTotal {
    pub kind: ChangeKind,
    pub users: usize,
    /// An entry for a whole vendor counts as one device, and so do all the unlisted devices.
    pub mac_devices: usize,
    pub clients: usize,
    /// The number of combinations of a user or a MAC device with a client.
    pub pairs: u64,
}

/// Subjects of one kind, each of which has the same change at each of the same clients.
///
/// The policies, the refusal and the rights are those of one request that fares differently.
#[derive(Clone, Debug)]
pub struct ChangeGroup {
    pub kind: ChangeKind,
    pub subject_kind: SubjectKind,
    pub subject_count: usize,
    /// The names of the first subjects. A MAC device is named by its address.
    pub subjects: Vec<String>,
    pub protocol: Protocol,
    pub client_count: usize,
    /// The first clients.
    pub clients: Vec<ReportedClient>,
    /// The policy that decided on the request, or `None` if no policy took it.
    pub policy_before: Option<String>,
    pub policy_after: Option<String>,
    /// Why that policy refuses the request, in the snapshot in which it does.
    pub refusal: Option<Reason>,
    /// True if access is gained or widened, and some of the new access needs no second factor.
    pub lacks_second_factor: bool,
    pub rights_removed: Vec<String>,
    pub rights_added: Vec<String>,
}

/// How far a comparison has got, in users and MAC devices.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ComparisonProgress {
    pub done: usize,
    pub total: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("The comparison was cancelled.")]
pub struct ComparisonCancelled;

impl AccessChanges {
    /// Returns true if nobody's access changes.
    pub fn is_empty(&self) -> bool {
        self.totals.iter().all(|total| total.pairs == 0)
    }
}
