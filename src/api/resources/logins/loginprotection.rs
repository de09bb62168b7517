//! `/loginprotection/`: smart lockout, and the blocking of sources that spray passwords.

use crate::api::resource::{BoolField, NumberField, Resource, at};
use crate::model::{LoginProtection, PermissionArea};

pub fn declare() -> Resource<LoginProtection> {
    let mut resource = Resource::<LoginProtection>::singleton(
        "loginprotection",
        PermissionArea::Lockout,
        "Settings that stop password guessing without locking the real users out.",
    );
    resource
        .field(
            "smart_lockout",
            BoolField,
            "Keep separate counts and locks for the sources that a user has logged in from \
            before, count a repeated wrong password only once, and let certificates and TACACS+ \
            commands go on during a timed lock.",
        )
        .stored_at(at!(smart_lockout));
    resource
        .field(
            "source_max_failures",
            NumberField(0, LoginProtection::MAX_SOURCE_FAILURES),
            "Block a source after this many failed logins, across many names, within an hour. \
            Set 0 to block none.",
        )
        .stored_at(at!(source_max_failures));
    resource
}
