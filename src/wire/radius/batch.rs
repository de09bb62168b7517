//! The MD5 work of many packets, done side by side. [`SharedKey`] does the same for one, and does
//! whatever is left out here.

use super::builder::{SIGNATURE_AT, has_signature, put};
use super::key::signed_parts;
use super::{Code, Packet, SharedKey, Signature};
use crate::crypto::md5_lanes::{LANES, Md5Lanes, Start};
use crate::crypto::same;

/// Fewer are quicker one at a time.
const FEWEST: usize = 4;

/// What has been worked out for one Access-Request, under its client's key.
#[derive(Clone, Copy, Default)]
pub struct Ahead {
    pub signature: Option<Signature>,
    /// For the first blocks of User-Password.
    pub(super) pads: [Option<[u8; 16]>; 2],
}

#[derive(Default)]
pub struct Batch(Md5Lanes);

impl Batch {
    pub const SIZE: usize = LANES;

    pub fn read(&mut self, requests: [Option<(&SharedKey, &Packet<'_>)>; LANES]) -> [Ahead; LANES] {
        let mut all = [Ahead::default(); LANES];
        let requests = requests.map(|request| {
            request.filter(|(key, packet)| packet.code == Code::ACCESS_REQUEST && !key.is_plain())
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
            ahead.signature = right.zip(found).map(|(right, (_, found))| {
                if same(&right, found) { Signature::Right } else { Signature::Wrong }
            });
        }
        for block in 0..2 {
            for (lane, (key, packet)) in each() {
                let hidden = packet.user_password.filter(|hidden| hidden.len() > block * 16);
                match hidden.map(<[u8]>::first_chunk::<16>) {
                    Some(_) if block == 0 => {
                        self.0.set(lane, &Start::EMPTY, [key.secret.expose(), packet.authenticator])
                    }
                    Some(Some(first)) => {
                        self.0.set(lane, &Start::EMPTY, [key.secret.expose(), first])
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
    pub fn sign(&mut self, replies: &mut [Vec<u8>], keys: [Option<&SharedKey>; LANES]) {
        let is_worth_it = keys.iter().flatten().count() >= FEWEST;
        let mut batched = keys.map(|key| key.filter(|key| is_worth_it && !key.is_plain()));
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
                self.0.set(lane, &Start::EMPTY, [reply, key.secret.expose()]);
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
    fn finish_hmacs(&mut self, keys: [Option<&SharedKey>; LANES]) -> [Option<[u8; 16]>; LANES] {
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
    use crate::wire::radius::{Builder, types};

    #[test]
    fn any_batch_agrees_with_packets_taken_one_at_a_time() {
        let (mut rng, mut batch, mut outcomes) =
            (fastrand::Rng::with_seed(2865), Batch::default(), [0; 2]);
        for _ in 0..200 {
            let keys: [_; LANES] = array::from_fn(|_| match rng.u8(..20) {
                0 => SharedKey::plain(),
                _ => SharedKey::new(&Secret::new(vec![rng.u8(..); rng.usize(1..130)])),
            });
            let count = rng.usize(..=LANES);
            let datagrams = Vec::from_iter(keys.iter().take(count).map(|key| {
                let code = [Code::ACCESS_REQUEST, Code::ACCOUNTING_REQUEST][rng.usize(..6) / 5];
                let (mut bytes, authenticator) = (Vec::new(), rng.u128(..).to_le_bytes());
                let mut builder = Builder::request(&mut bytes, key, code, 1, &authenticator);
                builder.add(types::USER_PASSWORD, &vec![rng.u8(..); rng.usize(..50)]);
                (0..rng.u8(..4))
                    .for_each(|_| builder.add(types::PROXY_STATE, &vec![7; rng.usize(..250)]));
                builder.finish_request().unwrap();
                bytes[4] ^= rng.u8(..2);
                bytes
            }));
            let packets =
                Vec::from_iter(datagrams.iter().map(|bytes| Packet::parse(bytes).unwrap()));
            let read = batch.read(array::from_fn(|lane| Some((&keys[lane], packets.get(lane)?))));
            let (mut replies, mut expected) = (vec![Vec::new(); count], vec![Vec::new(); count]);
            for (lane, ((key, packet), ahead)) in keys.iter().zip(&packets).zip(read).enumerate() {
                if let Some(signature) = ahead.signature {
                    assert_eq!(signature, key.signature(packet, packet.authenticator));
                    outcomes[usize::from(signature == Signature::Right)] += 1;
                }
                let (hidden, request) = (packet.user_password.unwrap(), packet.authenticator);
                assert_eq!(
                    key.reveal_with(hidden, request, &ahead).unwrap().expose(),
                    key.reveal_password(hidden, request).unwrap().expose()
                );
                let code = Code(packet.code.0 + 1);
                Builder::reply(&mut replies[lane], key, code, packet).finish_unsigned().unwrap();
                Builder::reply(&mut expected[lane], key, code, packet).finish_reply().unwrap();
            }
            batch.sign(&mut replies, array::from_fn(|lane| keys[..count].get(lane)));
            assert_eq!(replies, expected);
        }
        assert!(outcomes.iter().all(|count| *count > 300), "{outcomes:?}");
    }
}
