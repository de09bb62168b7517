//! The attributes that carry MS-CHAPv2 and session keys (RFC 2548).

use data_encoding::HEXUPPER;

use super::{AttributeId, Packet, PacketBuilder, VendorFormat};
use crate::crypto::chap::{MsChapV2Response, MsChapV2Success};
use crate::crypto::random;

const VENDOR: u32 = 311;
const ERROR: u8 = 2;
const ENCRYPTION_POLICY: u8 = 7;
const ENCRYPTION_TYPES: u8 = 8;
const CHALLENGE: u8 = 11;
const SEND_KEY: u8 = 16;
const RECEIVE_KEY: u8 = 17;
const RESPONSE: u8 = 25;
const SUCCESS: u8 = 26;

fn id(number: u8) -> AttributeId {
    AttributeId::Vendor { vendor: VENDOR, format: VendorFormat::RECOMMENDED, number: number.into() }
}

/// The value of MS-CHAP2-Response, which starts with its identifier.
pub fn ms_chap2_response_value<'a>(request: &Packet<'a>) -> Option<&'a [u8]> {
    id(RESPONSE).values_in(request).next()
}

/// `None` if a part is missing or has the wrong length.
pub fn parse_ms_chap_v2(request: &Packet<'_>) -> Option<MsChapV2Response> {
    let [identifier, _flags, response @ ..] = ms_chap2_response_value(request)? else {
        return None;
    };
    let challenge = id(CHALLENGE).values_in(request).next()?.try_into().ok()?;
    MsChapV2Response::new(*identifier, challenge, response.try_into().ok()?, request.user_name?)
}

/// RFC 2759 section 6.
#[derive(Clone, Copy)]
pub enum MsChapError {
    PasswordExpired = 648,
    /// Every other cause too, so that the answer tells nothing about an account.
    AuthenticationFailure = 691,
}

impl MsChapError {
    pub fn message(self) -> String {
        let text = match self {
            Self::PasswordExpired => "Password expired",
            Self::AuthenticationFailure => "Authentication failed",
        };
        let challenge = HEXUPPER.encode(&random::bytes::<16>());
        format!("E={} R=0 C={challenge} V=3 M={text}", self as u16)
    }
}

impl PacketBuilder<'_> {
    pub fn add_ms_chap_success(&mut self, outcome: &MsChapV2Success) {
        self.add_vendor_specific(
            VENDOR,
            SUCCESS,
            &[&[outcome.identifier], &outcome.authenticator_response()],
        );
        self.add_mppe_keys(&outcome.receive_key, &outcome.send_key);
    }

    /// Encryption is allowed, with 128-bit keys, unless `is_set` finds that a reply attribute says
    /// otherwise.
    pub fn add_mppe_defaults(&mut self, is_set: impl Fn(AttributeId) -> bool) {
        for (number, value) in [(ENCRYPTION_POLICY, 1u32), (ENCRYPTION_TYPES, 4)] {
            if !is_set(id(number)) {
                self.add_vendor_specific(VENDOR, number, &[&value.to_be_bytes()]);
            }
        }
    }

    /// Each is named from the device's side.
    pub fn add_mppe_keys(&mut self, receive: &[u8], send: &[u8]) {
        self.add_hidden_vendor(VENDOR, RECEIVE_KEY, receive);
        self.add_hidden_vendor(VENDOR, SEND_KEY, send);
    }

    pub fn add_ms_chap_error(&mut self, identifier: u8, failure: MsChapError) {
        self.add_vendor_specific(VENDOR, ERROR, &[&[identifier], failure.message().as_bytes()]);
    }
}
