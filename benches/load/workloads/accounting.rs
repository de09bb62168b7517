//! The `accounting` workload: RADIUS accounting, beside FreeRADIUS. Every user starts a session,
//! updates it twice and stops it, and then begins again with a new session.

use postern::internals::{Packet, PacketBuilder, PacketCode, SharedSecret, types};

use crate::freeradius::{FreeRadius, Service};
use crate::measure::{self, Endpoint, Throughput};
use crate::table::Table;
use crate::udp::Pace;
use crate::{Options, radius, setup, udp, users};

// The values of Acct-Status-Type (RFC 2866, section 5.1).
const START: u32 = 1;
const STOP: u32 = 2;
const INTERIM_UPDATE: u32 = 3;

/// The records of one session, in order.
const SESSION_STEPS: [u32; 4] = [START, INTERIM_UPDATE, INTERIM_UPDATE, STOP];
/// The address of user 0, which is 10.0.0.0. Later users have the addresses after it.
const FIRST_FRAMED_ADDRESS: u32 = 0x0a00_0000;

pub fn run(options: &Options) {
    let server = setup::start(options.users);
    let postern = Endpoint::postern(&server, "radius_accounting");
    let freeradius = FreeRadius::start(0, Service::Accounting);

    let mut table = Table::default();
    for _ in 0..options.rounds {
        table.add(
            "FreeRADIUS",
            measure_round(freeradius.endpoint, options.users, options.requests / 8),
        );
        table.add("Postern", measure_round(postern, options.users, options.requests / 4));
    }
    table.print("RADIUS accounting", &["FreeRADIUS"]);
}

fn measure_round(server: Endpoint, user_count: usize, request_count: usize) -> Throughput {
    let secret = radius::shared_secret();
    let requests = accounting_requests(&secret, user_count, request_count);
    let (rate, exchange) = measure::throughput(server, request_count, || {
        udp::exchange(server.address, &requests, Pace::Flood)
    });

    for (request, reply) in requests.iter().zip(&exchange.replies) {
        let request = Packet::parse(request).unwrap();
        let reply = Packet::parse(reply).unwrap();
        assert_eq!(reply.code, PacketCode::ACCOUNTING_RESPONSE);
        assert!(secret.verify_response_authenticator(&reply, request.authenticator));
    }
    rate
}

/// Builds requests in passes over all the users. Each pass takes every session one step further.
fn accounting_requests(
    secret: &SharedSecret,
    user_count: usize,
    request_count: usize,
) -> Vec<Vec<u8>> {
    // This keeps the session ids apart from those of earlier rounds.
    let round_id = fastrand::u32(..);
    let mut requests = Vec::new();
    for (index, user) in users::shuffled(user_count).take(request_count).enumerate() {
        let pass = index / user_count;
        let session_number = pass / SESSION_STEPS.len();
        let step = pass % SESSION_STEPS.len();
        let session_id = format!("{round_id:08x}-{session_number}-{user}");

        let mut request = Vec::new();
        let mut builder = PacketBuilder::request(
            &mut request,
            secret,
            PacketCode::ACCOUNTING_REQUEST,
            udp::identifier(index),
            &[0; 16],
        );
        add_session_attributes(&mut builder, user, &session_id, step);
        // An Accounting-Request is signed as a reply is, over an Authenticator of zeros.
        builder.finish_reply().unwrap();
        requests.push(request);
    }
    requests
}

fn add_session_attributes(builder: &mut PacketBuilder, user: usize, session_id: &str, step: usize) {
    builder.add(types::USER_NAME, users::name(user).as_bytes());
    builder.add(types::ACCT_SESSION_ID, session_id.as_bytes());
    builder.add(types::NAS_IDENTIFIER, b"load");
    builder.add(types::CALLING_STATION_ID, format!("{user:012x}").as_bytes());
    builder.add(types::ACCT_STATUS_TYPE, &SESSION_STEPS[step].to_be_bytes());
    builder.add(types::FRAMED_IP_ADDRESS, &(FIRST_FRAMED_ADDRESS + user as u32).to_be_bytes());

    // Each step adds ten minutes, and some traffic in both directions.
    let step = step as u32;
    builder.add(types::ACCT_SESSION_TIME, &(step * 600).to_be_bytes());
    builder.add(types::ACCT_INPUT_OCTETS, &(step * 100_000).to_be_bytes());
    builder.add(types::ACCT_OUTPUT_OCTETS, &(step * 900_000).to_be_bytes());
}
