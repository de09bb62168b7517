//! `/trustedcas/`.

use crate::api::resource::{EXACT, Resource, TextRules, at};
use crate::model::PermissionArea;
use crate::model::TrustedCa;
use crate::provision::policies::devices;

pub fn declare() -> Resource<TrustedCa> {
    let about = "Outside certificate authorities. Each is trusted only where a record names it.";
    let mut r = Resource::<TrustedCa>::new(
        "trustedcas",
        PermissionArea::Authorities,
        "GET POST",
        "GET PUT PATCH DELETE",
        about,
    );
    r.field("name", TextRules::with_max_chars(64), "Unique.")
        .stored_at(at!(name))
        .unique_key()
        .filterable(EXACT);
    r.field("certificate", TextRules::with_max_chars(65_536).multiline(), "One or more, in PEM.")
        .stored_at(at!(certificate))
        .required();
    r.field(
        "crl",
        TextRules::with_max_chars(1 << 20).multiline(),
        "None, or one from each issuer in a chain; PEM.",
    )
    .stored_at(at!(crl));
    r.save = |w, draft| devices::save_trusted_ca(w.transaction, draft.record);
    r.delete = |w, authority| devices::delete_trusted_ca(w.transaction, authority.id);
    r
}
