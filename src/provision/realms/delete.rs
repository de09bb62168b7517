//! Deletes realms and remote servers.

use crate::model::{Id, Realm, Record, TacacsPolicy};
use crate::provision::policies::access::check_no_later_policy;
use crate::store::{Transaction, ValidationError};

/// Deletes a realm, unless its users would fall through to a later TACACS+ policy.
pub fn delete_realm(
    transaction: &mut Transaction,
    realm: Id<Realm>,
) -> Result<(), ValidationError> {
    if realm == Id::FIRST {
        return Err(ValidationError::new("The first realm cannot be deleted."));
    }
    for policy in transaction.table::<TacacsPolicy>().linking_to(realm.link()) {
        check_no_later_policy(transaction, policy.as_ref())?;
    }
    transaction.delete(realm)
}

/// Deletes an LDAP or RADIUS server that no realm uses, together with the records of its users.
pub fn delete_remote_server<R: Record>(
    transaction: &mut Transaction,
    server: &R,
) -> Result<(), ValidationError> {
    if let Some(realm) = transaction.table::<Realm>().linking_to(server.id().link()).next() {
        return Err(ValidationError::new(format!(
            "The realm \"{}\" still uses this server.",
            realm.name
        )));
    }
    transaction.delete(server.id())
}
