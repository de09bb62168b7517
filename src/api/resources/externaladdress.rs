//! `/system/external_ip_fqdn/`.

use crate::api::resource::{Resource, Text, at};
use crate::model::{Area, ExternalAddress, contact};

pub fn declare() -> Resource<ExternalAddress> {
    let about = "Where the links that users are sent point.";
    let mut r =
        Resource::<ExternalAddress>::singleton("system/external_ip_fqdn", Area::System, about);
    r.field(
        "value",
        Text::max(260).checked(contact::host_and_port),
        "With a port if it is not 443.",
    )
    .stored(at!(value))
    .required();
    r
}
