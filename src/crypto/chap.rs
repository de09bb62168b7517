//! Responses that prove a password without showing it: CHAP (RFC 1994) and MS-CHAPv2 (RFC 2759).

use std::borrow::Cow;

use des::Des;
use des::cipher::{BlockCipherEncrypt, KeyInit};
use md4::Md4;
use md5::{Digest, Md5};
use sha1::Sha1;
use zeroize::{Zeroize, Zeroizing};

use super::constant_time_eq;

#[derive(Clone)]
pub enum ChapResponse<'a> {
    Chap { identifier: u8, challenge: Cow<'a, [u8]>, digest: [u8; 16] },
    MsChapV2(MsChapV2Response),
}

impl ChapResponse<'_> {
    pub fn matches_password(&self, password: &str) -> bool {
        match self {
            Self::Chap { identifier, challenge, digest } => {
                let matches = |password: &[u8]| {
                    let md5 = Md5::new_with_prefix([*identifier]).chain_update(password);
                    constant_time_eq(&md5.chain_update(challenge).finalize(), digest)
                };
                // The device hashed bytes, and it may have held the text in Latin-1.
                let latin = || match encoding_rs::WINDOWS_1252.encode(password) {
                    (Cow::Owned(bytes), _, false) => matches(&Zeroizing::new(bytes)),
                    _ => false,
                };
                matches(password.as_bytes()) || latin()
            }
            Self::MsChapV2(response) => response.proves(&NtHash::from_password(password)),
        }
    }

    /// What the peer is owed, if this is MS-CHAPv2 and proves `password`.
    pub fn verify(&self, password: &str) -> Option<Option<MsChapV2Success>> {
        match self {
            Self::MsChapV2(response) => response.verify(&NtHash::from_password(password)).map(Some),
            Self::Chap { .. } => self.matches_password(password).then_some(None),
        }
    }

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

/// MD4 of a password in UTF-16. To MS-CHAPv2 it is as good as the password.
#[derive(Clone)]
pub struct NtHash(Zeroizing<[u8; 16]>);

impl NtHash {
    pub fn new(bytes: [u8; 16]) -> Self {
        Self(Zeroizing::new(bytes))
    }

    pub fn matches_password(&self, password: &str) -> bool {
        constant_time_eq(&*self.0, &*Self::from_password(password).0)
    }

    pub fn from_password(password: &str) -> Self {
        let mut md4 = Md4::new();
        password.encode_utf16().for_each(|unit| md4.update(unit.to_le_bytes()));
        Self(Zeroizing::new(md4.finalize().into()))
    }
}

#[derive(Clone, Copy)]
pub struct MsChapV2Response {
    identifier: u8,
    challenge: [u8; 8],
    nt_response: [u8; 24],
}

impl MsChapV2Response {
    /// `response` is the peer's challenge, 8 reserved bytes and the NT-Response. `name` is as it
    /// was typed; any domain before a backslash is not part of the hash (section 8.2).
    pub fn new(
        identifier: u8,
        challenge: &[u8; 16],
        response: &[u8; 48],
        name: &[u8],
    ) -> Option<Self> {
        let name = name.splitn(2, |byte| *byte == b'\\').last()?;
        let peer = response.first_chunk::<16>()?;
        let hash =
            Sha1::new_with_prefix(peer).chain_update(challenge).chain_update(name).finalize();
        Some(Self {
            identifier,
            challenge: *hash.first_chunk()?,
            nt_response: *response.last_chunk()?,
        })
    }

    /// `None` unless it was made from `hash`.
    pub fn verify(&self, hash: &NtHash) -> Option<MsChapV2Success> {
        self.proves(hash).then_some(())?;
        let base = Sha1::new_with_prefix(Md4::digest(*hash.0)).chain_update(self.nt_response);
        // Section 8.7.
        let inner = base.clone().chain_update("Magic server to client signing constant").finalize();
        let proof = Sha1::new_with_prefix(inner).chain_update(self.challenge);
        let proof = proof.chain_update("Pad to make it do more than one iteration").finalize();
        // RFC 3079 section 3.4.
        let master = base.chain_update("This is the MPPE Master Key").finalize();
        let key = |client: &str, server: &str| {
            let mut sha1 = Sha1::new_with_prefix(master.first_chunk::<16>()?).chain_update([0; 40]);
            let label = [
                "On the client side, this is the ",
                client,
                " key; on the server side, it is the ",
                server,
                " key.",
            ];
            label.iter().for_each(|part| sha1.update(part));
            sha1.chain_update([0xf2; 40]).finalize().first_chunk().copied()
        };
        Some(MsChapV2Success {
            identifier: self.identifier,
            proof: proof.into(),
            send_key: key("receive", "send")?,
            receive_key: key("send", "receive")?,
        })
    }

    fn proves(&self, hash: &NtHash) -> bool {
        constant_time_eq(self.expected_nt_response(hash).as_flattened(), &self.nt_response)
    }

    /// Section 8.5.
    pub fn expected_nt_response(&self, hash: &NtHash) -> [[u8; 8]; 3] {
        let mut expected = [self.challenge; 3];
        for (block, part) in expected.iter_mut().zip(hash.0.chunks(7)) {
            Des::new(&des_key(part).into()).encrypt_block(block.into());
        }
        expected
    }
}

/// The server's proof that it knows the password too, and the keys, named from its side.
#[derive(Clone)]
pub struct MsChapV2Success {
    pub identifier: u8,
    proof: [u8; 20],
    pub send_key: [u8; 16],
    pub receive_key: [u8; 16],
}

impl MsChapV2Success {
    /// Section 5.
    pub fn authenticator_response(&self) -> [u8; 42] {
        let mut text = [b'S'; 42];
        let [_, equals, digits @ ..] = &mut text;
        *equals = b'=';
        data_encoding::HEXUPPER.encode_mut(&self.proof, digits);
        text
    }
}

impl Drop for MsChapV2Success {
    fn drop(&mut self) {
        self.send_key.zeroize();
        self.receive_key.zeroize();
    }
}

/// Spreads up to 56 bits over 8 bytes, leaving the parity bits clear.
fn des_key(part: &[u8]) -> [u8; 8] {
    let bits = part.iter().fold(0, |bits, byte| bits << 8 | u64::from(*byte));
    let bits = bits << (56 - 8 * part.len());
    std::array::from_fn(|at| (bits >> (49 - 7 * at) << 1) as u8)
}

#[cfg(test)]
mod tests {
    use data_encoding::HEXUPPER;

    use super::*;

    fn hex<const N: usize>(text: &str) -> [u8; N] {
        HEXUPPER.decode(text.replace(' ', "").as_bytes()).unwrap().try_into().unwrap()
    }

    #[test]
    fn rfc_2759_section_9_2() {
        let challenge = hex("5B5D7C7D7B3F2F3E3C2C602132262628");
        let response = hex("21402324255E262A28295F2B3A337C7E 0000000000000000 \
            82309ECD8D708B5EA08FAA3981CD83544233114A3D85D6DF");
        for (name, password, right) in [
            ("User", "clientPass", true),
            ("CORP\\User", "clientPass", true),
            ("user", "clientPass", false),
            ("User", "clientpass", false),
        ] {
            let response =
                MsChapV2Response::new(0, &challenge, &response, name.as_bytes()).unwrap();
            assert_eq!(
                ChapResponse::MsChapV2(response).matches_password(password),
                right,
                "{name} {password}"
            );
        }
        let response = MsChapV2Response::new(0, &challenge, &response, b"User").unwrap();
        let outcome = response.verify(&NtHash::from_password("clientPass")).unwrap();
        assert_eq!(
            &outcome.authenticator_response(),
            b"S=407A5589115FD0D6209F510FE9C04566932CDA56"
        );
        // RFC 3079 section 3.5.3.
        assert_eq!(outcome.send_key, hex("8B7CDC149B993A1BA118CB153F56DCCB"));
    }
}
