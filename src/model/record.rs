//! What the store needs to know about a kind of record.

use std::borrow::Cow;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Id, Link};

/// The rules of one kind of record.
pub trait Record:
    RecordKind + Clone + Default + Serialize + DeserializeOwned + Send + Sync
{
    /// What messages call one.
    const NOUN: &'static str;
    /// How many there may be.
    const MAX_RECORDS: usize = 10_000;

    /// What no two records may share.
    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        None
    }

    /// Where one kind is served as several resources, which of them this belongs to; below 4.
    fn partition(&self) -> u8 {
        0
    }

    /// The records that this one points at. They must exist.
    fn links(&self) -> Vec<Link> {
        Vec::new()
    }

    /// Takes over what is kept beside it, from the version that another node has replaced.
    fn inherit_runtime_state(&mut self, _old: &Self) {}

    /// What becomes of this record when one that it points at is deleted; `None` deletes it too.
    fn on_link_deleted(&self, _gone: Link) -> Option<Self> {
        None
    }
}

pub struct UniqueKey<'a> {
    pub field: &'static str,
    pub value: Cow<'a, str>,
}

impl<'a> UniqueKey<'a> {
    pub fn from_name(name: &'a str) -> Option<Self> {
        Some(Self { field: "name", value: name.into() })
    }
}

/// Implemented by [`kinds!`].
pub trait RecordKind: Sized + 'static {
    /// The first byte of the storage key: from 1 to 127, and never reused.
    const KIND: u8;

    fn id(&self) -> Id<Self>;
    fn set_id(&mut self, id: Id<Self>);
}

pub trait KindVisitor {
    fn visit<R: Record>(&mut self);
}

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
