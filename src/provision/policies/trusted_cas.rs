//! Saves and deletes trusted CAs, which verify the certificates of clients, users and servers.

use crate::crypto::trust::TrustStoreError;
use crate::model::{Id, LdapServer, PushSettings, Record, SmsGateway, SmtpServer, TrustedCa};
use crate::store::{Snapshot, Transaction, ValidationError};

/// Stores a trusted CA, if its certificates and revocation lists are sound.
pub fn save_trusted_ca(
    transaction: &mut Transaction,
    mut ca: TrustedCa,
) -> Result<Id<TrustedCa>, ValidationError> {
    ca.reparse().map_err(to_field_error)?;
    if ca.certificate.contains("PRIVATE KEY") {
        return Err(ValidationError::for_field(
            "certificate",
            "This holds a private key. Leave it out.",
        ));
    }
    transaction.put(ca)
}

fn to_field_error(error: TrustStoreError) -> ValidationError {
    match error {
        TrustStoreError::InvalidCertificate => ValidationError::for_field(
            "certificate",
            "This must be one or more X.509 certificates in PEM.",
        ),
        TrustStoreError::InvalidCrl => ValidationError::for_field(
            "crl",
            "This must be one or more version 2 revocation lists in PEM.",
        ),
        TrustStoreError::DuplicateCrlIssuer => ValidationError::for_field(
            "crl",
            "Two lists have the same issuer. Give only the latest.",
        ),
        TrustStoreError::InvalidCrlSignature => {
            ValidationError::for_field("crl", "A list was not signed by the CA that it names.")
        }
    }
}

/// Deletes a trusted CA, unless an outbound connection uses it.
///
/// Such a connection would fall back to the system's CAs, and so trust more. A client that names
/// the CA is no obstacle, because it is simply refused from then on.
pub fn delete_trusted_ca(
    transaction: &mut Transaction,
    id: Id<TrustedCa>,
) -> Result<(), ValidationError> {
    check_unused_by::<LdapServer>(transaction, id)?;
    check_unused_by::<SmtpServer>(transaction, id)?;
    check_unused_by::<SmsGateway>(transaction, id)?;
    check_unused_by::<PushSettings>(transaction, id)?;
    transaction.delete(id)
}

fn check_unused_by<R: Record>(view: &Snapshot, id: Id<TrustedCa>) -> Result<(), ValidationError> {
    if view.table::<R>().linking_to(id.link()).next().is_some() {
        return Err(ValidationError::new(format!(
            "The {} would fall back to the system's authorities. Change its certificate_authority first.",
            R::NOUN
        )));
    }
    Ok(())
}
