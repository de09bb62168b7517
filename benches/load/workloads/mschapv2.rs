//! The `mschapv2` workload: RADIUS logins by MS-CHAPv2, beside FreeRADIUS. Each reply carries MPPE
//! keys.

use postern::internals::{MsChapV2Response, NtHash, PacketBuilder};

use crate::freeradius::{FreeRadius, Service};
use crate::measure::{Endpoint, Throughput};
use crate::table::Table;
use crate::udp::Pace;
use crate::{Options, radius, setup, users};

// Microsoft's vendor-specific attributes (RFC 2548).
const MICROSOFT: u32 = 311;
const MS_CHAP_CHALLENGE: u8 = 11;
const MS_CHAP2_RESPONSE: u8 = 25;

// A response is the peer's challenge, 8 reserved bytes and the NT-Response (RFC 2759, section 4).
const PEER_CHALLENGE_BYTES: usize = 16;
const NT_RESPONSE_OFFSET: usize = 24;
const RESPONSE_BYTES: usize = 48;

pub fn run(options: &Options) {
    let server = setup::start(options.users);
    let postern = Endpoint::postern(&server, "radius");
    let freeradius = FreeRadius::start(options.users, Service::MsChap);

    let mut table = Table::default();
    for _ in 0..options.rounds {
        table.add(
            "FreeRADIUS",
            measure_round(freeradius.endpoint, options.users, options.requests / 8),
        );
        table.add("Postern", measure_round(postern, options.users, options.requests / 2));
    }
    table.print("RADIUS MS-CHAPv2", &["FreeRADIUS"]);
}

fn measure_round(server: Endpoint, user_count: usize, request_count: usize) -> Throughput {
    let order = users::shuffled(user_count).take(request_count);
    let requests = radius::access_requests(order, add_challenge_and_response);
    radius::measure_logins(server, &requests, Pace::Flood)
}

fn add_challenge_and_response(builder: &mut PacketBuilder, user: usize) {
    let identifier = 0;
    let flags = 0;
    let username = users::name(user);
    let password_hash = NtHash::from_password(&users::password(user));
    let challenge = fastrand::u128(..).to_le_bytes();

    // Let the server's own code compute the NT-Response, from a response that still lacks it.
    let mut response = [0; RESPONSE_BYTES];
    fastrand::fill(&mut response[..PEER_CHALLENGE_BYTES]);
    let incomplete =
        MsChapV2Response::new(identifier, &challenge, &response, username.as_bytes()).unwrap();
    let nt_response = incomplete.expected_nt_response(&password_hash);
    response[NT_RESPONSE_OFFSET..].copy_from_slice(nt_response.as_flattened());

    builder.add_vendor_specific(MICROSOFT, MS_CHAP_CHALLENGE, &[&challenge]);
    builder.add_vendor_specific(MICROSOFT, MS_CHAP2_RESPONSE, &[&[identifier, flags], &response]);
}
