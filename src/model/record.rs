//! The traits that tell the store how to keep each kind of record.

use std::borrow::Cow;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Id, Link};

/// The rules of one kind of record, which the store enforces on every write.
pub trait Record:
    RecordKind + Clone + Default + Serialize + DeserializeOwned + Send + Sync
{
    /// What messages call a record of this kind, such as "user group".
    const NOUN: &'static str;
    /// The most records of this kind that the store accepts.
    const MAX_RECORDS: usize = 10_000;

    /// Returns the value that no other record of this kind may have. The store also finds a record
    /// by this value.
    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        None
    }

    /// Returns the partition of its table that this record is in.
    ///
    /// Partitions let one kind of record be listed and counted as several sets, as local users,
    /// administrators and remote users are. Partition 0 is the one that references, licences and
    /// counts mean: a reference in the API resolves only to a record in partition 0, and only those
    /// records count against a licence or appear in usage figures.
    fn partition(&self) -> u8 {
        0
    }

    /// Returns the records that this one points at. The store refuses a link to a missing record.
    fn links(&self) -> Vec<Link> {
        Vec::new()
    }

    /// Takes over the in-memory state of `previous`, the version that this one replaces. It is
    /// needed when a record is decoded afresh, as after another node has changed it.
    fn inherit_runtime_state(&mut self, _previous: &Self) {}

    /// Returns what this record becomes when a record that it links to is deleted. Returning `None`
    /// deletes this record too.
    fn on_link_deleted(&self, _deleted: Link) -> Option<Self> {
        None
    }
}

/// A value that no two records of one kind may share.
pub struct UniqueKey<'a> {
    /// The API field that is reported when two records clash.
    pub field: &'static str,
    pub value: Cow<'a, str>,
}

/// Names a record in an event, as in `user 7 (alice)`.
pub fn describe_record<R: Record>(record: &R) -> String {
    match record.unique_key() {
        Some(key) => format!("{} {} ({})", R::NOUN, record.id(), key.value),
        None => format!("{} {}", R::NOUN, record.id()),
    }
}

impl<'a> UniqueKey<'a> {
    /// Returns the key of a record whose `name` field must be unique, in the form that
    /// [`Record::unique_key`] returns.
    pub fn from_name(name: &'a str) -> Option<Self> {
        Some(Self { field: "name", value: name.into() })
    }
}

/// Gives a type of record its number and access to its id. The [`kinds!`] macro implements it.
pub trait RecordKind: Sized + 'static {
    /// The first byte of the storage key. It is from 1 to 127, and is never reused.
    const KIND: u8;

    fn id(&self) -> Id<Self>;
    fn set_id(&mut self, id: Id<Self>);
}

/// An operation that is generic over the type of record. [`each_kind`](super::each_kind) runs it
/// once for every type.
pub trait KindVisitor {
    fn visit<R: Record>(&mut self);
}

/// Takes a list of `number => Type`, implements [`RecordKind`] for each type, and defines
/// `each_kind`.
macro_rules! kinds {
    ($($kind:literal => $record:ty,)*) => {
        $(impl RecordKind for $record {
            const KIND: u8 = $kind;

            fn id(&self) -> Id<Self> {
                self.id
            }

            fn set_id(&mut self, id: Id<Self>) {
                self.id = id;
            }
        })*

        /// Visits every kind of record, in the order of their numbers.
        pub fn each_kind(visitor: &mut impl KindVisitor) {
            $(visitor.visit::<$record>();)*
        }
    };
}
pub(super) use kinds;
