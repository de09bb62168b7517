//! `/trustedcas/`.

use crate::api::resource::{EXACT, Resource, Text, at};
use crate::model::Area;
use crate::model::TrustedCa;
use crate::provision::devices;

pub fn declare() -> Resource<TrustedCa> {
    let about = "Outside certificate authorities. Each is trusted only where a record names it.";
    let mut r = Resource::<TrustedCa>::new(
        "trustedcas",
        Area::Authorities,
        "GET POST",
        "GET PUT PATCH DELETE",
        about,
    );
    r.field("name", Text::max(64), "Unique.").stored(at!(name)).key().filter(EXACT);
    r.field("certificate", Text::max(65_536).multiline(), "One or more, in PEM.")
        .stored(at!(certificate))
        .required();
    r.field(
        "crl",
        Text::max(1 << 20).multiline(),
        "None, or one from each issuer in a chain; PEM.",
    )
    .stored(at!(crl));
    r.save = |w, draft| devices::save_authority(w.transaction, draft.record);
    r.delete = |w, authority| devices::delete_authority(w.transaction, authority.id);
    r
}
