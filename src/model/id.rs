//! Record ids, typed so that the id of one kind of record cannot be used for another.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::marker::PhantomData;

use serde::{Deserialize, Serialize};

use super::RecordKind;

/// The id of a record of type `R`. Ids count from 1 and are never reused. The default id, 0, marks
/// a record that has not been stored yet.
#[derive(Serialize, Deserialize)]
#[serde(transparent, bound = "")]
pub struct Id<R>(u32, #[serde(skip)] PhantomData<fn() -> R>);

impl<R> Id<R> {
    /// The id of the first record of a kind. That is the built-in record if the kind has one, such
    /// as the default password policy, and the only record of a kind of settings.
    pub const FIRST: Self = Self::new(1);

    pub const fn new(number: u32) -> Self {
        Self(number, PhantomData)
    }

    pub fn number(self) -> u32 {
        self.0
    }

    /// Returns true if the record has not been stored yet.
    pub fn is_new(self) -> bool {
        self.0 == 0
    }
}

impl<R: RecordKind> Id<R> {
    /// Returns a reference to the record that does not depend on its Rust type.
    pub fn link(self) -> Link {
        Link { kind: R::KIND, id: self.0 }
    }
}

/// A reference to a record of any kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Link {
    /// The record's [`RecordKind::KIND`].
    pub kind: u8,
    pub id: u32,
}

impl Link {
    /// Returns the typed id, or `None` if the link is to another kind of record.
    pub fn as_id<R: RecordKind>(self) -> Option<Id<R>> {
        (self.kind == R::KIND).then_some(Id::new(self.id))
    }
}

// The traits below are implemented by hand, because deriving them would require them of `R` too.
impl<R> Clone for Id<R> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<R> Copy for Id<R> {}

impl<R> Default for Id<R> {
    fn default() -> Self {
        Self::new(0)
    }
}

impl<R> PartialEq for Id<R> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl<R> Eq for Id<R> {}

impl<R> Hash for Id<R> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }
}

impl<R> PartialOrd for Id<R> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<R> Ord for Id<R> {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.cmp(&other.0)
    }
}

impl<R> fmt::Display for Id<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
