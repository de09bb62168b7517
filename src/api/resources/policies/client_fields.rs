//! The fields that RADIUS and TACACS+ clients share.

use crate::api::resource::{Lens, Nullable, Resource, TextRules, UriReference};
use crate::model::{Client, DeviceCertificate};

pub fn certificate<C: Client>(r: &mut Resource<C>, (read, write): Lens<C, DeviceCertificate>) {
    let help = "A DNS name or address in the device's certificate. If set, it must use TLS.";
    r.field("certificate_name", TextRules::with_max_chars(253), help)
        .getter(move |client| read(client).name.clone())
        .setter(move |d, name| {
            let address = name.trim().parse::<std::net::IpAddr>();
            write(&mut d.record).name =
                address.map_or_else(|_| name.trim().to_lowercase(), |ip| ip.to_string());
        });
    r.field("certificate_authority", Nullable(UriReference::to("trustedcas")), "Who signs it.")
        .getter(move |client| read(client).trusted_ca)
        .setter(move |d, authority| write(&mut d.record).trusted_ca = authority);
}
