//! The fields that RADIUS and TACACS+ clients share.

use std::net::IpAddr;

use crate::api::resource::{Lens, Nullable, Resource, TextRules, UriReference};
use crate::model::{Client, DeviceCertificate};

pub const ADDRESS_HELP: &str = "The device's IP address, or a subnet or range of addresses. \
    If several clients contain an address, the narrowest one applies.";

/// Adds the fields that say which certificate a device must present over TLS.
pub fn add_certificate_fields<C: Client>(
    resource: &mut Resource<C>,
    certificate: Lens<C, DeviceCertificate>,
) {
    let (certificate, certificate_mut) = certificate;
    resource
        .field(
            "certificate_name",
            TextRules::with_max_chars(253),
            "The DNS name or IP address that the device's certificate must contain. If this is \
            set, the device must connect over TLS.",
        )
        .getter(move |client| certificate(client).name.clone())
        .setter(move |draft, name| {
            certificate_mut(&mut draft.record).name = normalize_certificate_name(&name)
        });
    resource
        .field(
            "certificate_authority",
            Nullable(UriReference::to("trustedcas")),
            "The trusted CA that must have issued the device's certificate.",
        )
        .getter(move |client| certificate(client).trusted_ca)
        .setter(move |draft, ca| certificate_mut(&mut draft.record).trusted_ca = ca);
}

/// Returns an IP address in its canonical form, or a DNS name in lower case.
fn normalize_certificate_name(name: &str) -> String {
    let name = name.trim();
    match name.parse::<IpAddr>() {
        Ok(address) => address.to_string(),
        Err(_) => name.to_lowercase(),
    }
}
