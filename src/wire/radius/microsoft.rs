//! Microsoft's vendor-specific attributes (RFC 2548), which carry MS-CHAPv2 and the session keys
//! for MPPE and Wi-Fi.

use data_encoding::HEXUPPER;

use super::{AttributeId, Packet, PacketBuilder, VendorFormat};
use crate::crypto::chap::{MsChapV2Response, MsChapV2Success};
use crate::crypto::random;

const VENDOR_ID: u32 = 311;

// The vendor types.
const MS_CHAP_ERROR: u8 = 2;
const MS_MPPE_ENCRYPTION_POLICY: u8 = 7;
const MS_MPPE_ENCRYPTION_TYPES: u8 = 8;
const MS_CHAP_CHALLENGE: u8 = 11;
const MS_MPPE_SEND_KEY: u8 = 16;
const MS_MPPE_RECV_KEY: u8 = 17;
const MS_CHAP2_RESPONSE: u8 = 25;
const MS_CHAP2_SUCCESS: u8 = 26;

const POLICY_ENCRYPTION_ALLOWED: u32 = 1;
const TYPES_128_BIT_KEYS: u32 = 4;

fn attribute_id(vendor_type: u8) -> AttributeId {
    let format = VendorFormat::RECOMMENDED;
    AttributeId::Vendor { vendor: VENDOR_ID, format, number: vendor_type.into() }
}

/// Returns the value of MS-CHAP2-Response, whose first byte is the Ident that a reply must repeat.
pub fn ms_chap2_response_value<'a>(request: &Packet<'a>) -> Option<&'a [u8]> {
    attribute_id(MS_CHAP2_RESPONSE).values_in(request).next()
}

/// Gathers the parts of an MS-CHAPv2 login. Returns `None` if one is missing or of the wrong length.
pub fn parse_ms_chap_v2(request: &Packet<'_>) -> Option<MsChapV2Response> {
    let [identifier, _flags, response @ ..] = ms_chap2_response_value(request)? else {
        return None;
    };
    let challenge = attribute_id(MS_CHAP_CHALLENGE).values_in(request).next()?;
    MsChapV2Response::new(
        *identifier,
        challenge.try_into().ok()?,
        response.try_into().ok()?,
        request.user_name?,
    )
}

/// The error codes of a Failure packet (RFC 2759 section 6).
#[derive(Clone, Copy)]
pub enum MsChapError {
    PasswordExpired = 648,
    /// This stands for every other cause too, so that the reply reveals nothing about an account.
    AuthenticationFailure = 691,
}

impl MsChapError {
    /// Formats the failure message: the code, no retry, a fresh challenge, the version and a text.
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
    /// Adds MS-CHAP2-Success and the session keys.
    pub fn add_ms_chap_success(&mut self, success: &MsChapV2Success) {
        let proof = success.authenticator_response();
        self.add_vendor_specific(VENDOR_ID, MS_CHAP2_SUCCESS, &[&[success.identifier], &proof]);
        self.add_mppe_keys(&success.receive_key, &success.send_key);
    }

    pub fn add_ms_chap_error(&mut self, identifier: u8, error: MsChapError) {
        let message = error.message();
        self.add_vendor_specific(VENDOR_ID, MS_CHAP_ERROR, &[&[identifier], message.as_bytes()]);
    }

    /// Allows MPPE encryption with 128-bit keys. Each of the two attributes is left out if
    /// `is_configured` says that the administrator has set it as a reply attribute.
    pub fn add_mppe_defaults(&mut self, is_configured: impl Fn(AttributeId) -> bool) {
        if !is_configured(attribute_id(MS_MPPE_ENCRYPTION_POLICY)) {
            let value = POLICY_ENCRYPTION_ALLOWED.to_be_bytes();
            self.add_vendor_specific(VENDOR_ID, MS_MPPE_ENCRYPTION_POLICY, &[&value]);
        }
        if !is_configured(attribute_id(MS_MPPE_ENCRYPTION_TYPES)) {
            let value = TYPES_128_BIT_KEYS.to_be_bytes();
            self.add_vendor_specific(VENDOR_ID, MS_MPPE_ENCRYPTION_TYPES, &[&value]);
        }
    }

    /// Adds the session keys, encrypted. They are named from the side of the NAS, which is the side
    /// that MS-CHAPv2 calls the server.
    pub fn add_mppe_keys(&mut self, receive_key: &[u8], send_key: &[u8]) {
        self.add_encrypted_vendor_specific(VENDOR_ID, MS_MPPE_RECV_KEY, receive_key);
        self.add_encrypted_vendor_specific(VENDOR_ID, MS_MPPE_SEND_KEY, send_key);
    }
}
