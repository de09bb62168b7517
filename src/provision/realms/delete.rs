//! Deletes realms and remote servers.

use super::deleted_users;
use crate::model::{Id, Realm, RemoteServer, Timestamp};
use crate::provision::policies::access::check_nobody_falls_through;
use crate::store::{Transaction, ValidationError};

/// Deletes a realm, unless its users would fall through to a later policy.
pub fn delete_realm(
    transaction: &mut Transaction,
    realm: Id<Realm>,
) -> Result<(), ValidationError> {
    if realm == Id::FIRST {
        return Err(ValidationError::new("The first realm cannot be deleted."));
    }
    check_nobody_falls_through(transaction, realm.link())?;
    transaction.delete(realm)
}

/// Deletes an LDAP or RADIUS server that no realm uses, together with the records of its users.
/// Their restrictions are remembered, in case the server is added again.
pub fn delete_remote_server(
    transaction: &mut Transaction,
    server: RemoteServer,
    now: Timestamp,
) -> Result<(), ValidationError> {
    if let Some(realm) = transaction.table::<Realm>().linking_to(server.link()).next() {
        return Err(ValidationError::new(format!(
            "The realm \"{}\" still uses this server.",
            realm.name
        )));
    }
    deleted_users::outlive_server(transaction, server, now)?;
    match server {
        RemoteServer::Ldap(id) => transaction.delete(id),
        RemoteServer::Radius(id) => transaction.delete(id),
    }
}
