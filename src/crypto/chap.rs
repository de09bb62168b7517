//! Verifies challenge responses, which prove that a peer knows a password without revealing it:
//! CHAP (RFC 1994) and MS-CHAPv2 (RFC 2759).

use std::borrow::Cow;

use des::Des;
use des::cipher::{BlockCipherEncrypt, KeyInit};
use md4::Md4;
use md5::{Digest, Md5};
use sha1::Sha1;
use zeroize::{Zeroize, Zeroizing};

use super::constant_time_eq;

// The constants of GenerateAuthenticatorResponse (RFC 2759 section 8.7).
const AUTHENTICATOR_MAGIC_1: &str = "Magic server to client signing constant";
const AUTHENTICATOR_MAGIC_2: &str = "Pad to make it do more than one iteration";

// The constants of GetMasterKey and GetAsymmetricStartKey (RFC 3079 section 3.4).
const MASTER_KEY_MAGIC: &str = "This is the MPPE Master Key";
const SERVER_RECEIVE_KEY_MAGIC: &str =
    "On the client side, this is the send key; on the server side, it is the receive key.";
const SERVER_SEND_KEY_MAGIC: &str =
    "On the client side, this is the receive key; on the server side, it is the send key.";
const SHS_PAD_1: [u8; 40] = [0; 40];
const SHS_PAD_2: [u8; 40] = [0xf2; 40];

/// The length of a DES key without its parity bits.
const DES_KEY_LEN: usize = 7;

/// A peer's response, with the challenge that it answers.
#[derive(Clone)]
pub enum ChapResponse<'a> {
    Chap { identifier: u8, challenge: Cow<'a, [u8]>, digest: [u8; 16] },
    MsChapV2(MsChapV2Response),
}

/// The result of checking a [`ChapResponse`] against a password.
pub enum ChapVerdict {
    Wrong,
    CorrectChap,
    /// MS-CHAPv2 authenticates both sides, so the peer is owed a proof in return.
    CorrectMsChapV2(MsChapV2Success),
}

impl ChapResponse<'_> {
    pub fn matches_password(&self, password: &str) -> bool {
        match self {
            Self::Chap { identifier, challenge, digest } => {
                if chap_matches(*identifier, password.as_bytes(), challenge, digest) {
                    return true;
                }
                // The device hashed bytes, and it may have held the password in Latin-1.
                encode_latin1(password)
                    .is_some_and(|latin1| chap_matches(*identifier, &latin1, challenge, digest))
            }
            Self::MsChapV2(response) => response.matches_hash(&NtHash::from_password(password)),
        }
    }

    /// Checks the response against `password`, and derives what an MS-CHAPv2 success must carry.
    pub fn check(&self, password: &str) -> ChapVerdict {
        match self {
            Self::Chap { .. } if self.matches_password(password) => ChapVerdict::CorrectChap,
            Self::Chap { .. } => ChapVerdict::Wrong,
            Self::MsChapV2(response) => match response.verify(&NtHash::from_password(password)) {
                Some(success) => ChapVerdict::CorrectMsChapV2(success),
                None => ChapVerdict::Wrong,
            },
        }
    }

    /// Copies the response so that it can outlive its packet.
    pub fn to_static(&self) -> ChapResponse<'static> {
        match self {
            Self::Chap { identifier, challenge, digest } => ChapResponse::Chap {
                identifier: *identifier,
                challenge: challenge.to_vec().into(),
                digest: *digest,
            },
            Self::MsChapV2(response) => ChapResponse::MsChapV2(*response),
        }
    }
}

/// Checks a CHAP Response Value (RFC 1994 section 4.1).
fn chap_matches(identifier: u8, password: &[u8], challenge: &[u8], digest: &[u8; 16]) -> bool {
    let md5 = Md5::new_with_prefix([identifier]).chain_update(password).chain_update(challenge);
    constant_time_eq(&md5.finalize(), digest)
}

/// Encodes `password` in Windows-1252. Returns `None` if that is impossible, or changes nothing.
fn encode_latin1(password: &str) -> Option<Zeroizing<Vec<u8>>> {
    let (bytes, _, has_unmappable) = encoding_rs::WINDOWS_1252.encode(password);
    match bytes {
        // The encoder borrows its input if that is ASCII, so only owned bytes differ from it.
        Cow::Owned(bytes) if !has_unmappable => Some(Zeroizing::new(bytes)),
        _ => None,
    }
}

/// The MD4 digest of a password in UTF-16. Anyone who has it can log in with MS-CHAPv2, so it is as
/// sensitive as the password.
#[derive(Clone)]
pub struct NtHash(Zeroizing<[u8; 16]>);

impl NtHash {
    pub fn new(bytes: [u8; 16]) -> Self {
        Self(Zeroizing::new(bytes))
    }

    pub fn from_password(password: &str) -> Self {
        let mut md4 = Md4::new();
        for code_unit in password.encode_utf16() {
            md4.update(code_unit.to_le_bytes());
        }
        Self(Zeroizing::new(md4.finalize().into()))
    }

    pub fn matches_password(&self, password: &str) -> bool {
        constant_time_eq(&*self.0, &*Self::from_password(password).0)
    }
}

#[derive(Clone, Copy)]
pub struct MsChapV2Response {
    identifier: u8,
    /// The digest of both sides' challenges and the user name (RFC 2759 section 8.2).
    challenge_hash: [u8; 8],
    nt_response: [u8; 24],
}

impl MsChapV2Response {
    /// Builds a response from the fields of a packet.
    ///
    /// `response` is the Peer-Challenge (16 bytes), 8 reserved bytes and the NT-Response (24 bytes).
    /// `user_name` is as it was typed. A domain before a backslash is not hashed (section 8.2).
    pub fn new(
        identifier: u8,
        authenticator_challenge: &[u8; 16],
        response: &[u8; 48],
        user_name: &[u8],
    ) -> Option<Self> {
        let name_without_domain = user_name.splitn(2, |byte| *byte == b'\\').last()?;
        let peer_challenge = response.first_chunk::<16>()?;
        let digest = Sha1::new_with_prefix(peer_challenge)
            .chain_update(authenticator_challenge)
            .chain_update(name_without_domain)
            .finalize();
        Some(Self {
            identifier,
            challenge_hash: *digest.first_chunk()?,
            nt_response: *response.last_chunk()?,
        })
    }

    /// Returns the server's proof and the session keys, or `None` if the response was not made from
    /// `hash`.
    pub fn verify(&self, hash: &NtHash) -> Option<MsChapV2Success> {
        if !self.matches_hash(hash) {
            return None;
        }
        // The authenticator response and the master key both start with these two inputs.
        let password_hash_hash = Md4::digest(*hash.0);
        let prefix = Sha1::new_with_prefix(password_hash_hash).chain_update(self.nt_response);

        let inner_digest = prefix.clone().chain_update(AUTHENTICATOR_MAGIC_1).finalize();
        let authenticator_digest = Sha1::new_with_prefix(inner_digest)
            .chain_update(self.challenge_hash)
            .chain_update(AUTHENTICATOR_MAGIC_2)
            .finalize();

        let master_digest = prefix.chain_update(MASTER_KEY_MAGIC).finalize();
        let master_key = master_digest.first_chunk()?;
        Some(MsChapV2Success {
            identifier: self.identifier,
            authenticator_digest: authenticator_digest.into(),
            send_key: asymmetric_start_key(master_key, SERVER_SEND_KEY_MAGIC)?,
            receive_key: asymmetric_start_key(master_key, SERVER_RECEIVE_KEY_MAGIC)?,
        })
    }

    /// Computes the NT-Response that a peer who knows `hash` would send (section 8.5): the challenge
    /// hash encrypted three times with DES, under successive parts of `hash`.
    pub fn expected_nt_response(&self, hash: &NtHash) -> [[u8; 8]; 3] {
        let mut blocks = [self.challenge_hash; 3];
        for (block, key_bits) in blocks.iter_mut().zip(hash.0.chunks(DES_KEY_LEN)) {
            Des::new(&expand_des_key(key_bits).into()).encrypt_block(block.into());
        }
        blocks
    }

    fn matches_hash(&self, hash: &NtHash) -> bool {
        constant_time_eq(self.expected_nt_response(hash).as_flattened(), &self.nt_response)
    }
}

/// The server's proof that it knows the password too, and the MPPE session keys. The keys are named
/// from the server's side.
#[derive(Clone)]
pub struct MsChapV2Success {
    pub identifier: u8,
    authenticator_digest: [u8; 20],
    pub send_key: [u8; 16],
    pub receive_key: [u8; 16],
}

impl MsChapV2Success {
    /// Returns the proof as it is sent: `S=` and 40 hexadecimal digits (RFC 2759 section 5).
    pub fn authenticator_response(&self) -> [u8; 42] {
        let mut text = [0; 42];
        let [letter, equals_sign, digits @ ..] = &mut text;
        *letter = b'S';
        *equals_sign = b'=';
        data_encoding::HEXUPPER.encode_mut(&self.authenticator_digest, digits);
        text
    }
}

impl Drop for MsChapV2Success {
    fn drop(&mut self) {
        self.send_key.zeroize();
        self.receive_key.zeroize();
    }
}

/// Derives the session key for the direction that `magic` names (RFC 3079 section 3.4).
fn asymmetric_start_key(master_key: &[u8; 16], magic: &str) -> Option<[u8; 16]> {
    let digest = Sha1::new_with_prefix(master_key)
        .chain_update(SHS_PAD_1)
        .chain_update(magic)
        .chain_update(SHS_PAD_2)
        .finalize();
    digest.first_chunk().copied()
}

/// Pads `key_bits` with zeros to 56 bits, and spreads them over the top 7 bits of 8 bytes. The
/// lowest bit of each byte is for parity, which DES ignores.
fn expand_des_key(key_bits: &[u8]) -> [u8; 8] {
    let bits = key_bits.iter().fold(0, |bits, byte| bits << 8 | u64::from(*byte));
    let padded = bits << (8 * (DES_KEY_LEN - key_bits.len()));
    std::array::from_fn(|index| {
        let seven_bits = padded >> (7 * (7 - index));
        (seven_bits << 1) as u8
    })
}

#[cfg(test)]
mod tests {
    use data_encoding::HEXUPPER;

    use super::*;

    fn hex<const N: usize>(text: &str) -> [u8; N] {
        HEXUPPER.decode(text.replace(' ', "").as_bytes()).unwrap().try_into().unwrap()
    }

    /// Returns the response in RFC 2759 section 9.2, as if `user_name` had sent it.
    fn example_response(user_name: &str) -> MsChapV2Response {
        let challenge = hex("5B5D7C7D7B3F2F3E3C2C602132262628");
        let response = hex("21402324255E262A28295F2B3A337C7E 0000000000000000 \
            82309ECD8D708B5EA08FAA3981CD83544233114A3D85D6DF");
        MsChapV2Response::new(0, &challenge, &response, user_name.as_bytes()).unwrap()
    }

    fn example_matches(user_name: &str, password: &str) -> bool {
        ChapResponse::MsChapV2(example_response(user_name)).matches_password(password)
    }

    #[test]
    fn the_rfc_2759_example_matches_only_its_name_and_password() {
        assert!(example_matches("User", "clientPass"));
        assert!(example_matches("CORP\\User", "clientPass"));
        assert!(!example_matches("user", "clientPass"));
        assert!(!example_matches("User", "clientpass"));
    }

    #[test]
    fn the_rfc_2759_example_gives_the_published_proof_and_key() {
        let hash = NtHash::from_password("clientPass");
        let success = example_response("User").verify(&hash).unwrap();
        assert_eq!(
            &success.authenticator_response(),
            b"S=407A5589115FD0D6209F510FE9C04566932CDA56"
        );
        // RFC 3079 section 3.5.3.
        assert_eq!(success.send_key, hex("8B7CDC149B993A1BA118CB153F56DCCB"));
    }
}
