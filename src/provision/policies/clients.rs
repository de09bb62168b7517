//! Saves RADIUS and TACACS+ clients, which are the network devices that send requests.

use crate::model::{AddressRange, Client, Id, Timestamp};
use crate::provision::system::licence::put_within_licence;
use crate::store::{Snapshot, Transaction, ValidationError};

pub fn save_client<C: Client>(
    transaction: &mut Transaction,
    client: C,
    now: Timestamp,
) -> Result<Id<C>, ValidationError> {
    check_certificate_settings(transaction, &client)?;
    check_identity_is_unique(transaction, &client)?;
    put_within_licence(transaction, client, now)
}

/// Gives a client a new address, even if another still has it, so that two clients can swap theirs.
/// The caller must pass the client to [`save_client`] later in the same transaction, to check it.
pub fn move_unchecked<C: Client>(
    transaction: &mut Transaction,
    id: Id<C>,
    address: AddressRange,
) -> Result<(), ValidationError> {
    if let Some(stored) = transaction.get(id) {
        let mut client = C::clone(stored);
        client.set_address(address);
        transaction.put(client)?;
    }
    Ok(())
}

/// Checks that a certificate name comes with a CA. A client whose CA was deleted has only the name,
/// and may be written back as it is.
fn check_certificate_settings<C: Client>(
    view: &Snapshot,
    client: &C,
) -> Result<(), ValidationError> {
    let certificate = client.certificate();
    let is_consistent = certificate.is_required() == certificate.trusted_ca.is_some();
    let is_unchanged =
        view.get(client.id()).is_some_and(|stored| stored.certificate() == certificate);
    if !is_consistent && !is_unchanged {
        return Err(ValidationError::for_field(
            "certificate_authority",
            "Give both certificate_name and certificate_authority, or neither.",
        ));
    }
    Ok(())
}

/// Checks that a request leads to one client only. A client is recognised by its certificate name
/// if it has one, and otherwise by its address.
fn check_identity_is_unique<C: Client>(view: &Snapshot, client: &C) -> Result<(), ValidationError> {
    let certificate = client.certificate();
    let field = if certificate.is_required() { "certificate_name" } else { "address" };
    for other in view.table::<C>().iter() {
        let has_same_identity = other.certificate().name == certificate.name
            && (certificate.is_required()
                || other.address().subnets() == client.address().subnets());
        if other.id() != client.id() && has_same_identity {
            let message = format!("The {} \"{}\" already has this {field}.", C::NOUN, other.name());
            return Err(ValidationError::for_field(field, message));
        }
    }
    Ok(())
}
