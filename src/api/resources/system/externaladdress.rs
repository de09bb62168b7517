//! `/system/external_ip_fqdn/`.

use crate::api::resource::{Resource, TextRules, at};
use crate::model::{ExternalAddress, PermissionArea, contact};

pub fn declare() -> Resource<ExternalAddress> {
    let about = "Where the links that users are sent point.";
    let mut r = Resource::<ExternalAddress>::singleton(
        "system/external_ip_fqdn",
        PermissionArea::System,
        about,
    );
    r.field(
        "value",
        TextRules::with_max_chars(260).with_validator(contact::validate_host_and_port),
        "With a port if it is not 443.",
    )
    .stored_at(at!(value))
    .required();
    r
}
