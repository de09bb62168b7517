//! Builds Access-Requests, and checks that a server accepted them. Every request and every reply
//! carries a Message-Authenticator.

use postern::internals::{
    MessageAuthenticatorStatus, Packet, PacketBuilder, PacketCode, Secret, SharedSecret, types,
};

use crate::measure::{self, Endpoint, Throughput};
use crate::support::SECRET;
use crate::udp::Pace;
use crate::{udp, users};

pub fn shared_secret() -> SharedSecret {
    SharedSecret::new(&Secret::new(SECRET))
}

/// Builds an Access-Request for each user in `order`. `add_credentials` is given the packet and
/// the user's number.
pub fn access_requests(
    order: impl Iterator<Item = usize>,
    add_credentials: impl Fn(&mut PacketBuilder, usize),
) -> Vec<Vec<u8>> {
    let secret = shared_secret();
    let mut requests = Vec::new();
    for (index, user) in order.enumerate() {
        let authenticator = fastrand::u128(..).to_le_bytes();
        let mut request = Vec::new();
        let mut builder = PacketBuilder::request(
            &mut request,
            &secret,
            PacketCode::ACCESS_REQUEST,
            udp::identifier(index),
            &authenticator,
        );
        builder.add(types::USER_NAME, users::name(user).as_bytes());
        add_credentials(&mut builder, user);
        builder.add(types::NAS_IDENTIFIER, b"load");
        builder.finish_request().unwrap();
        requests.push(request);
    }
    requests
}

/// Builds `request_count` PAP logins with the right password, spread evenly over the users.
pub fn pap_requests(user_count: usize, request_count: usize) -> Vec<Vec<u8>> {
    access_requests(users::shuffled(user_count).take(request_count), |builder, user| {
        builder.add_user_password(users::password(user).as_bytes());
    })
}

/// Measures how fast `server` accepts the logins that [`pap_requests`] builds.
pub fn measure_pap_logins(server: Endpoint, user_count: usize, request_count: usize) -> Throughput {
    measure_logins(server, &pap_requests(user_count, request_count), Pace::Flood)
}

/// Measures how fast `server` answers `requests`, and checks that it accepted them all.
pub fn measure_logins(server: Endpoint, requests: &[Vec<u8>], pace: Pace) -> Throughput {
    let (rate, exchange) = measure::throughput(server, requests.len(), || {
        udp::exchange(server.address, requests, pace)
    });
    assert_all_accepted(requests, &exchange.replies);
    rate
}

/// Asserts that each reply is an Access-Accept, correctly signed for its request.
pub fn assert_all_accepted(requests: &[Vec<u8>], replies: &[Vec<u8>]) {
    let secret = shared_secret();
    for (request, reply) in requests.iter().zip(replies) {
        let request = Packet::parse(request).unwrap();
        let reply = Packet::parse(reply).unwrap();
        assert_eq!(reply.code, PacketCode::ACCESS_ACCEPT);
        assert_eq!(
            secret.check_message_authenticator(&reply, request.authenticator),
            MessageAuthenticatorStatus::Valid
        );
        assert!(secret.verify_response_authenticator(&reply, request.authenticator));
    }
}
