//! The fields that RADIUS and TACACS+ clients share.

use crate::api::resource::{Lens, Nullable, Resource, Text, Uri};
use crate::model::{Client, DeviceCertificate};

pub fn certificate<C: Client>(r: &mut Resource<C>, (read, write): Lens<C, DeviceCertificate>) {
    let help = "A DNS name or address in the device's certificate. If set, it must use TLS.";
    r.field("certificate_name", Text::max(253), help)
        .get(move |client| read(client).name.clone())
        .set(move |d, name| {
            let address = name.trim().parse::<std::net::IpAddr>();
            write(&mut d.record).name =
                address.map_or_else(|_| name.trim().to_lowercase(), |ip| ip.to_string());
        });
    r.field("certificate_authority", Nullable(Uri::to("trustedcas")), "Who signs it.")
        .get(move |client| read(client).authority)
        .set(move |d, authority| write(&mut d.record).authority = authority);
}
