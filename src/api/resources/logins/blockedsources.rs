//! `/blockedsources/`: lists the sources that are blocked for spraying, and lifts their blocks.

use crate::api::resource::{NumberField, Resource, SEARCH, TextRules, TimestampField};
use crate::model::{BlockedSource, PermissionArea};

pub fn declare() -> Resource<BlockedSource> {
    let mut resource = Resource::<BlockedSource>::new(
        "blockedsources",
        PermissionArea::Lockout,
        "GET DELETE",
        "GET DELETE",
        "The sources that are blocked because logins under many names failed from them. Delete \
        one to lift its block.",
    );
    resource.is_current = Some(BlockedSource::is_in_force);
    resource
        .field(
            "source",
            TextRules::with_max_chars(253),
            "The IPv4 address, IPv6 network, MAC address or other text that the client reported.",
        )
        .getter(|block| block.source.clone())
        .filterable(SEARCH);
    resource
        .field("client", TextRules::with_max_chars(255), "Where the last failure came in.")
        .getter(|block| block.client.clone())
        .filterable(SEARCH);
    resource
        .field("name_count", NumberField::<u32>::ANY, "The number of different names that failed.")
        .getter(|block| block.name_count);
    resource
        .field(
            "block_count",
            NumberField::<u32>::ANY,
            "How many times in a row the source has been blocked. Each block lasts longer.",
        )
        .getter(|block| block.block_count);
    resource
        .field("blocked_at", TimestampField, "When the block began.")
        .getter(|block| block.blocked_at);
    resource
        .field("blocked_until", TimestampField, "When the block ends by itself.")
        .getter(|block| block.blocked_until);
    resource
}
