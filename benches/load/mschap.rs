//! RADIUS logins by MS-CHAPv2, with MPPE keys.

use postern::internals::{MsChapV2Response, NtHash, PacketBuilder};

use crate::freeradius::{FreeRadius, Job};
use crate::measure::Table;
use crate::{Options, pap, site};

pub fn run(&Options { users, requests, rounds, .. }: &Options) {
    let (server, peer) = (site::with_users(users), FreeRadius::start(users, Job::MsChap));
    let (mut table, build) = (Table::default(), |count| pap::requests(users, count, prove));
    for _ in 0..rounds {
        table.add(
            "FreeRADIUS",
            pap::accepted(peer.process.0.id(), peer.address, &build(requests / 8)),
        );
        let (process, address) = (server.process.0.id(), server.address("radius"));
        table.add("Postern", pap::accepted(process, address, &build(requests / 2)));
    }
    table.print("RADIUS MS-CHAPv2", &["FreeRADIUS"]);
}

fn prove(builder: &mut PacketBuilder, user: usize) {
    let (challenge, mut response) = (fastrand::u128(..).to_le_bytes(), [0; 48]);
    fastrand::fill(&mut response[..16]);
    let blank =
        MsChapV2Response::new(0, &challenge, &response, site::name(user).as_bytes()).unwrap();
    response[24..].copy_from_slice(
        blank.expected_nt_response(&NtHash::from_password(&site::password(user))).as_flattened(),
    );
    builder.add_vendor_specific(311, 11, &[&challenge]);
    builder.add_vendor_specific(311, 25, &[&[0, 0], &response]);
}
