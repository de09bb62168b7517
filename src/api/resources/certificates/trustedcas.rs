//! `/trustedcas/`: certificate authorities (CAs) that someone else runs, for verifying devices,
//! users and servers.

use crate::api::resource::{EXACT, Resource, TextRules, at};
use crate::model::{PermissionArea, TrustedCa};
use crate::provision::policies::trusted_cas;

pub fn declare() -> Resource<TrustedCa> {
    let mut resource = Resource::<TrustedCa>::new(
        "trustedcas",
        PermissionArea::TrustedCas,
        "GET POST",
        "GET PUT PATCH DELETE",
        "External certificate authorities (CAs). Each is trusted only by the clients, \
        policies and servers that name it.",
    );
    resource
        .field("name", TextRules::with_max_chars(64), "The CA's name, which must be unique.")
        .stored_at(at!(name))
        .unique_key()
        .filterable(EXACT);
    resource
        .field(
            "certificate",
            TextRules::with_max_chars(65_536).multiline(),
            "One or more CA certificates, in PEM format.",
        )
        .stored_at(at!(certificate))
        .required();
    resource
        .field(
            "crl",
            TextRules::with_max_chars(1024 * 1024).multiline(),
            "Certificate revocation lists, in PEM format. Give none, or one from each issuer in \
            the chain.",
        )
        .stored_at(at!(crl));
    resource.save = |writer, draft| trusted_cas::save_trusted_ca(writer.transaction, draft.record);
    resource.delete = |writer, ca| trusted_cas::delete_trusted_ca(writer.transaction, ca.id);
    resource
}
