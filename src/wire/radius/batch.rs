//! The MD5 work of many packets, done side by side. [`SharedKey`] does the same for one, and does
//! whatever is left out here.

use super::builder::{SIGNATURE_AT, has_signature, put};
use super::key::signed_parts;
use super::{MessageAuthenticatorStatus, Packet, PacketCode, SharedSecret};
use crate::crypto::constant_time_eq;
use crate::crypto::md5_lanes::{LANES, Md5Lanes, Md5Midstate};

/// Fewer are quicker one at a time.
const FEWEST: usize = 4;

/// What has been worked out for one Access-Request, under its client's key.
#[derive(Clone, Copy, Default)]
pub struct PrecomputedDigests {
    pub message_authenticator: Option<MessageAuthenticatorStatus>,
    /// For the first blocks of User-Password.
    pub(super) pads: [Option<[u8; 16]>; 2],
}

#[derive(Default)]
pub struct DigestBatch(Md5Lanes);

impl DigestBatch {
    pub const SIZE: usize = LANES;

    pub fn precompute_requests(
        &mut self,
        requests: [Option<(&SharedSecret, &Packet<'_>)>; LANES],
    ) -> [PrecomputedDigests; LANES] {
        let mut all = [PrecomputedDigests::default(); LANES];
        let requests = requests.map(|request| {
            request.filter(|(key, packet)| {
                packet.code == PacketCode::ACCESS_REQUEST && !key.is_radius_1_1()
            })
        });
        let each = || (0..).zip(requests).filter_map(|(lane, request)| Some((lane, request?)));
        if each().count() < FEWEST {
            return all;
        }
        for (lane, (key, packet)) in each() {
            if let Some((parts, _)) = signed_parts(packet, packet.authenticator) {
                self.0.set(lane, &key.inner, parts);
            }
        }
        let signatures = self.finish_hmacs(requests.map(|request| Some(request?.0)));
        for ((ahead, right), request) in all.iter_mut().zip(signatures).zip(requests) {
            let found = request.and_then(|(_, packet)| signed_parts(packet, packet.authenticator));
            ahead.message_authenticator = right.zip(found).map(|(right, (_, found))| {
                if constant_time_eq(&right, found) {
                    MessageAuthenticatorStatus::Valid
                } else {
                    MessageAuthenticatorStatus::Invalid
                }
            });
        }
        for block in 0..2 {
            for (lane, (key, packet)) in each() {
                let hidden = packet.user_password.filter(|hidden| hidden.len() > block * 16);
                match hidden.map(<[u8]>::first_chunk::<16>) {
                    Some(_) if block == 0 => self.0.set(
                        lane,
                        &Md5Midstate::EMPTY,
                        [key.secret.expose(), packet.authenticator],
                    ),
                    Some(Some(first)) => {
                        self.0.set(lane, &Md5Midstate::EMPTY, [key.secret.expose(), first])
                    }
                    _ => {}
                }
            }
            for (ahead, pad) in all.iter_mut().zip(self.0.finish()) {
                ahead.pads.get_mut(block).into_iter().for_each(|own| *own = pad);
            }
        }
        all
    }

    /// As [`SharedKey::sign_reply`], for each reply that has a key.
    pub fn sign_replies(&mut self, replies: &mut [Vec<u8>], keys: [Option<&SharedSecret>; LANES]) {
        let is_worth_it = keys.iter().flatten().count() >= FEWEST;
        let mut batched = keys.map(|key| key.filter(|key| is_worth_it && !key.is_radius_1_1()));
        for (lane, (reply, key)) in replies.iter().zip(batched).enumerate() {
            if let Some(key) = key.filter(|_| has_signature(reply)) {
                self.0.set(lane, &key.inner, [reply]);
            }
        }
        let signatures = self.finish_hmacs(batched);
        for (lane, (reply, key)) in replies.iter_mut().zip(&mut batched).enumerate() {
            match signatures.get(lane).copied().flatten() {
                Some(signature) => put(reply, SIGNATURE_AT, &signature),
                None if has_signature(reply) => *key = None,
                None => {}
            }
            if let Some(key) = key {
                self.0.set(lane, &Md5Midstate::EMPTY, [reply, key.secret.expose()]);
            }
        }
        for ((reply, key), authenticator) in replies.iter_mut().zip(keys).zip(self.0.finish()) {
            match (key, authenticator) {
                (_, Some(authenticator)) => put(reply, 4, &authenticator),
                (Some(key), None) => key.sign_reply(reply),
                (None, None) => {}
            }
        }
    }

    /// For lanes that were set from their key's inner pad.
    fn finish_hmacs(&mut self, keys: [Option<&SharedSecret>; LANES]) -> [Option<[u8; 16]>; LANES] {
        for (lane, (key, inner)) in keys.into_iter().zip(self.0.finish()).enumerate() {
            if let Some((key, inner)) = key.zip(inner) {
                self.0.set(lane, &key.outer, [&inner]);
            }
        }
        self.0.finish()
    }
}

#[cfg(test)]
mod tests {
    use std::array;

    use super::*;
    use crate::crypto::Secret;
    use crate::wire::radius::{PacketBuilder, types};

    #[test]
    fn any_batch_agrees_with_packets_taken_one_at_a_time() {
        let (mut rng, mut batch, mut outcomes) =
            (fastrand::Rng::with_seed(2865), DigestBatch::default(), [0; 2]);
        for _ in 0..200 {
            let keys: [_; LANES] = array::from_fn(|_| match rng.u8(..20) {
                0 => SharedSecret::for_radius_1_1(),
                _ => SharedSecret::new(&Secret::new(vec![rng.u8(..); rng.usize(1..130)])),
            });
            let count = rng.usize(..=LANES);
            let datagrams = Vec::from_iter(keys.iter().take(count).map(|key| {
                let code = [PacketCode::ACCESS_REQUEST, PacketCode::ACCOUNTING_REQUEST]
                    [rng.usize(..6) / 5];
                let (mut bytes, authenticator) = (Vec::new(), rng.u128(..).to_le_bytes());
                let mut builder = PacketBuilder::request(&mut bytes, key, code, 1, &authenticator);
                builder.add(types::USER_PASSWORD, &vec![rng.u8(..); rng.usize(..50)]);
                (0..rng.u8(..4))
                    .for_each(|_| builder.add(types::PROXY_STATE, &vec![7; rng.usize(..250)]));
                builder.finish_request().unwrap();
                bytes[4] ^= rng.u8(..2);
                bytes
            }));
            let packets =
                Vec::from_iter(datagrams.iter().map(|bytes| Packet::parse(bytes).unwrap()));
            let read = batch.precompute_requests(array::from_fn(|lane| {
                Some((&keys[lane], packets.get(lane)?))
            }));
            let (mut replies, mut expected) = (vec![Vec::new(); count], vec![Vec::new(); count]);
            for (lane, ((key, packet), ahead)) in keys.iter().zip(&packets).zip(read).enumerate() {
                if let Some(signature) = ahead.message_authenticator {
                    assert_eq!(
                        signature,
                        key.check_message_authenticator(packet, packet.authenticator)
                    );
                    outcomes[usize::from(signature == MessageAuthenticatorStatus::Valid)] += 1;
                }
                let (hidden, request) = (packet.user_password.unwrap(), packet.authenticator);
                assert_eq!(
                    key.decrypt_password_precomputed(hidden, request, &ahead).unwrap().expose(),
                    key.decrypt_password(hidden, request).unwrap().expose()
                );
                let code = PacketCode(packet.code.0 + 1);
                PacketBuilder::reply(&mut replies[lane], key, code, packet)
                    .finish_unsigned()
                    .unwrap();
                PacketBuilder::reply(&mut expected[lane], key, code, packet)
                    .finish_reply()
                    .unwrap();
            }
            batch.sign_replies(&mut replies, array::from_fn(|lane| keys[..count].get(lane)));
            assert_eq!(replies, expected);
        }
        assert!(outcomes.iter().all(|count| *count > 300), "{outcomes:?}");
    }
}
