//! `/system/external_ip_fqdn/`: the address at which users reach Postern, for the links that it
//! sends them.

use crate::api::resource::{Resource, TextRules, at};
use crate::model::contact::check_host_and_port;
use crate::model::{ExternalAddress, PermissionArea};

pub fn declare() -> Resource<ExternalAddress> {
    let mut resource = Resource::<ExternalAddress>::singleton(
        "system/external_ip_fqdn",
        PermissionArea::System,
        "The address that Postern puts in the links that it sends to users.",
    );
    resource
        .field(
            "value",
            TextRules::with_max_chars(260).with_format(check_host_and_port),
            "The DNS name or IP address at which users reach Postern. Add :port if the port is \
            not 443.",
        )
        .stored_at(at!(value))
        .required();
    resource
}
