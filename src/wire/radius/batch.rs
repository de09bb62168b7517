//! Does the MD5 work of many packets at once, with one packet in each lane of the CPU's vectors.
//!
//! This is only an optimisation. [`SharedSecret`] does the same work for one packet, and handles
//! whatever is skipped here: small batches, long packets and RADIUS/1.1.

use super::layout::{
    AUTHENTICATOR_OFFSET, BLOCK_LEN, MESSAGE_AUTHENTICATOR_OFFSET,
    starts_with_message_authenticator, write_at,
};
use super::shared_secret::SignedParts;
use super::{MessageAuthenticatorStatus, Packet, PacketCode, SharedSecret};
use crate::crypto::md5_lanes::{LANES, LaneDigests, Md5Lanes, Md5Midstate};

/// Fewer packets than this are quicker to hash one at a time.
const MIN_BATCH_SIZE: usize = 4;
/// The number of User-Password blocks whose keystream is precomputed, enough for 32 bytes.
const PRECOMPUTED_BLOCKS: usize = 2;

/// The Access-Request in each lane, with its client's secret.
type RequestLanes<'a, 'packet> = [Option<(&'a SharedSecret, &'a Packet<'packet>)>; LANES];

/// The results that a batch computed for one Access-Request. Each is `None` if it was skipped.
#[derive(Clone, Copy, Default)]
pub struct PrecomputedDigests {
    pub message_authenticator: Option<MessageAuthenticatorStatus>,
    /// The keystream for the first blocks of User-Password.
    pub(super) password_keystream: [Option<[u8; BLOCK_LEN]>; PRECOMPUTED_BLOCKS],
}

/// The reusable working memory for hashing a batch of packets.
#[derive(Default)]
pub struct DigestBatch {
    md5: Md5Lanes,
}

impl DigestBatch {
    /// The most packets that a batch can hold.
    pub const SIZE: usize = LANES;

    /// Checks the Message-Authenticator of each Access-Request, and prepares to decrypt its
    /// password. The results are in the same positions as the requests.
    pub fn precompute_requests(
        &mut self,
        requests: RequestLanes<'_, '_>,
    ) -> [PrecomputedDigests; LANES] {
        let mut results = [PrecomputedDigests::default(); LANES];
        let requests = requests.map(|request| {
            request.filter(|(secret, packet)| {
                packet.code == PacketCode::ACCESS_REQUEST && !secret.is_radius_1_1()
            })
        });
        if requests.iter().flatten().count() < MIN_BATCH_SIZE {
            return results;
        }
        self.check_message_authenticators(&requests, &mut results);
        for block_index in 0..PRECOMPUTED_BLOCKS {
            self.compute_password_keystream(block_index, &requests, &mut results);
        }
        results
    }

    #[inline]
    fn check_message_authenticators(
        &mut self,
        requests: &RequestLanes<'_, '_>,
        results: &mut [PrecomputedDigests; LANES],
    ) {
        for (lane, request) in requests.iter().enumerate() {
            if let Some((secret, packet)) = request
                && let Some(signed) = SignedParts::of(packet, packet.authenticator)
            {
                self.md5.set(lane, &secret.hmac_inner, signed.hmac_input);
            }
        }
        let secrets = requests.map(|request| request.map(|(secret, _)| secret));
        let hmacs = self.finish_hmacs(secrets);
        for ((result, request), hmac) in results.iter_mut().zip(requests).zip(hmacs) {
            if let Some(hmac) = hmac
                && let Some((_, packet)) = request
                && let Some(signed) = SignedParts::of(packet, packet.authenticator)
            {
                result.message_authenticator = Some(signed.compare(&hmac));
            }
        }
    }

    /// Computes the keystream for block 0 or 1 of each User-Password that reaches that far.
    #[inline]
    fn compute_password_keystream(
        &mut self,
        block_index: usize,
        requests: &RequestLanes<'_, '_>,
        results: &mut [PrecomputedDigests; LANES],
    ) {
        for (lane, request) in requests.iter().enumerate() {
            let Some((secret, packet)) = request else { continue };
            let Some(encrypted) = packet.user_password else { continue };
            if encrypted.len() <= block_index * BLOCK_LEN {
                continue;
            }
            let previous = match block_index {
                0 => Some(packet.authenticator),
                _ => encrypted.first_chunk::<BLOCK_LEN>(),
            };
            if let Some(previous) = previous {
                self.md5.set(lane, &Md5Midstate::EMPTY, [secret.secret.expose(), previous]);
            }
        }
        for (result, keystream) in results.iter_mut().zip(self.md5.finish()) {
            if let Some(slot) = result.password_keystream.get_mut(block_index) {
                *slot = keystream;
            }
        }
    }

    /// Does what [`SharedSecret::sign_reply`] does, for each reply that has a secret in the same
    /// position.
    pub fn sign_replies(
        &mut self,
        replies: &mut [Vec<u8>],
        secrets: [Option<&SharedSecret>; LANES],
    ) {
        let is_worth_batching = secrets.iter().flatten().count() >= MIN_BATCH_SIZE;
        let batched_secrets = secrets
            .map(|secret| secret.filter(|secret| is_worth_batching && !secret.is_radius_1_1()));

        // Message-Authenticator comes first, because the Response Authenticator covers it.
        for (lane, (reply, secret)) in replies.iter().zip(batched_secrets).enumerate() {
            if let Some(secret) = secret
                && starts_with_message_authenticator(reply)
            {
                self.md5.set(lane, &secret.hmac_inner, [reply]);
            }
        }
        let hmacs = self.finish_hmacs(batched_secrets);

        for (lane, (reply, secret)) in replies.iter_mut().zip(batched_secrets).enumerate() {
            let Some(secret) = secret else { continue };
            if let Some(Some(hmac)) = hmacs.get(lane) {
                write_at(reply, MESSAGE_AUTHENTICATOR_OFFSET, hmac);
            } else if starts_with_message_authenticator(reply) {
                // The reply was too long for a lane, so it is signed alone below.
                continue;
            }
            self.md5.set(lane, &Md5Midstate::EMPTY, [reply, secret.secret.expose()]);
        }
        let authenticators = self.md5.finish();

        for ((reply, secret), authenticator) in replies.iter_mut().zip(secrets).zip(authenticators)
        {
            if let Some(authenticator) = authenticator {
                write_at(reply, AUTHENTICATOR_OFFSET, &authenticator);
            } else if let Some(secret) = secret {
                secret.sign_reply(reply);
            }
        }
    }

    /// Completes an HMAC in each lane that was started from its secret's `hmac_inner`.
    fn finish_hmacs(&mut self, secrets: [Option<&SharedSecret>; LANES]) -> LaneDigests {
        let inner_digests = self.md5.finish();
        for (lane, (secret, inner_digest)) in secrets.into_iter().zip(inner_digests).enumerate() {
            if let Some(secret) = secret
                && let Some(inner_digest) = inner_digest
            {
                self.md5.set(lane, &secret.hmac_outer, [&inner_digest]);
            }
        }
        self.md5.finish()
    }
}

#[cfg(test)]
mod tests {
    use std::array;

    use fastrand::Rng;

    use super::*;
    use crate::crypto::Secret;
    use crate::wire::radius::{PacketBuilder, types};

    fn random_secret(rng: &mut Rng) -> SharedSecret {
        match rng.u8(..20) {
            0 => SharedSecret::for_radius_1_1(),
            _ => SharedSecret::new(&Secret::new(vec![rng.u8(..); rng.usize(1..130)])),
        }
    }

    /// Builds a request of random length. Half of them are damaged after signing.
    fn random_request(rng: &mut Rng, secret: &SharedSecret) -> Vec<u8> {
        let code = match rng.usize(..6) {
            5 => PacketCode::ACCOUNTING_REQUEST,
            _ => PacketCode::ACCESS_REQUEST,
        };
        let authenticator = rng.u128(..).to_le_bytes();
        let mut bytes = Vec::new();
        let mut builder = PacketBuilder::request(&mut bytes, secret, code, 1, &authenticator);
        builder.add(types::USER_PASSWORD, &vec![rng.u8(..); rng.usize(..50)]);
        for _ in 0..rng.u8(..4) {
            builder.add(types::PROXY_STATE, &vec![7; rng.usize(..250)]);
        }
        builder.finish_request().unwrap();
        bytes[AUTHENTICATOR_OFFSET] ^= rng.u8(..2);
        bytes
    }

    fn assert_agrees(secret: &SharedSecret, request: &Packet<'_>, digests: &PrecomputedDigests) {
        let authenticator = request.authenticator;
        if let Some(status) = digests.message_authenticator {
            assert_eq!(status, secret.check_message_authenticator(request, authenticator));
        }
        let encrypted = request.user_password.unwrap();
        let batched = secret.decrypt_password_precomputed(encrypted, authenticator, digests);
        let alone = secret.decrypt_password(encrypted, authenticator);
        assert_eq!(batched.unwrap().expose(), alone.unwrap().expose());
    }

    #[test]
    fn any_batch_agrees_with_packets_taken_one_at_a_time() {
        let mut rng = Rng::with_seed(2865);
        let mut batch = DigestBatch::default();
        let mut valid_count = 0;
        let mut invalid_count = 0;
        for _ in 0..200 {
            let secrets: [_; LANES] = array::from_fn(|_| random_secret(&mut rng));
            let count = rng.usize(..=LANES);
            let secrets = &secrets[..count];
            let datagrams: Vec<_> =
                secrets.iter().map(|secret| random_request(&mut rng, secret)).collect();
            let requests: Vec<_> =
                datagrams.iter().map(|bytes| Packet::parse(bytes).unwrap()).collect();
            let lanes = array::from_fn(|lane| secrets.get(lane).zip(requests.get(lane)));
            let precomputed = batch.precompute_requests(lanes);

            let mut replies = vec![Vec::new(); count];
            let mut expected = vec![Vec::new(); count];
            for (lane, (secret, request)) in secrets.iter().zip(&requests).enumerate() {
                assert_agrees(secret, request, &precomputed[lane]);
                match precomputed[lane].message_authenticator {
                    Some(MessageAuthenticatorStatus::Valid) => valid_count += 1,
                    Some(_) => invalid_count += 1,
                    None => {}
                }
                let code = PacketCode(request.code.0 + 1);
                let unsigned = PacketBuilder::reply(&mut replies[lane], secret, code, request);
                unsigned.finish_unsigned().unwrap();
                let signed = PacketBuilder::reply(&mut expected[lane], secret, code, request);
                signed.finish_reply().unwrap();
            }
            batch.sign_replies(&mut replies, array::from_fn(|lane| secrets.get(lane)));
            assert_eq!(replies, expected);
        }
        assert!(valid_count > 300, "{valid_count}");
        assert!(invalid_count > 300, "{invalid_count}");
    }
}
