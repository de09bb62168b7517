//! Zitadel's lockout policy messages, in protobuf and in protobuf's JSON mapping.
//!
//! In that mapping, names are in camel case and 64-bit numbers are written as strings.

use prost::Message;
use serde_json::{Value, json};

use super::error::ZitadelError;
use crate::model::{LockoutPolicy, LoginProtection, Realm, Timestamp};
use crate::provision::realms::RealmFailureLimits;

const NANOS_PER_MILLI: u32 = 1_000_000;

/// The request that adds or updates a policy. A limit of 0 never locks.
// The name of this type appears in the messages about a body that cannot be decoded.
#[derive(Message)]
pub struct Limits {
    #[prost(uint32, tag = "1")]
    max_password_attempts: u32,
    #[prost(uint32, tag = "2")]
    max_otp_attempts: u32,
}

impl Limits {
    pub fn from_json(body: &Value) -> Result<Self, ZitadelError> {
        let object = match body {
            Value::Object(object) => object,
            Value::Null => return Ok(Self::default()),
            _ => return Err(ZitadelError::invalid_argument("The body must be an object.")),
        };
        // A mistyped key would otherwise read as 0, which never locks.
        let has_known_key =
            MAX_PASSWORD_ATTEMPTS.find_in(body).or(MAX_OTP_ATTEMPTS.find_in(body)).is_some();
        if !object.is_empty() && !has_known_key {
            let message = "The body has neither maxPasswordAttempts nor maxOtpAttempts.";
            return Err(ZitadelError::invalid_argument(message));
        }
        Ok(Self {
            max_password_attempts: MAX_PASSWORD_ATTEMPTS.parse_limit(body)?,
            max_otp_attempts: MAX_OTP_ATTEMPTS.parse_limit(body)?,
        })
    }
}

impl From<Limits> for RealmFailureLimits {
    fn from(limits: Limits) -> Self {
        Self {
            max_password_failures: limits.max_password_attempts,
            max_otp_failures: limits.max_otp_attempts,
        }
    }
}

/// The two names under which a JSON request may give one limit.
struct LimitKey {
    camel_case: &'static str,
    snake_case: &'static str,
}

const MAX_PASSWORD_ATTEMPTS: LimitKey =
    LimitKey { camel_case: "maxPasswordAttempts", snake_case: "max_password_attempts" };
const MAX_OTP_ATTEMPTS: LimitKey =
    LimitKey { camel_case: "maxOtpAttempts", snake_case: "max_otp_attempts" };

impl LimitKey {
    fn find_in<'a>(&self, body: &'a Value) -> Option<&'a Value> {
        body.get(self.camel_case).or(body.get(self.snake_case))
    }

    /// Reads the limit, which is 0 if it is missing or null.
    fn parse_limit(&self, body: &Value) -> Result<u32, ZitadelError> {
        let number = match self.find_in(body) {
            None | Some(Value::Null) => return Ok(0),
            Some(Value::String(text)) => text.parse().ok(),
            Some(json) => json.as_f64(),
        };
        // The cast rounds and saturates, so only a whole number in range comes back unchanged.
        if let Some(number) = number
            && f64::from(number as u32) == number
        {
            return Ok(number as u32);
        }
        let message = format!("{} must be a whole number from 0 to {}.", self.camel_case, u32::MAX);
        Err(ZitadelError::invalid_argument(message))
    }
}

/// The response to a call that succeeded.
pub enum ZitadelResponse {
    /// The policy that was asked for.
    Policy(LockoutPolicyMessage),
    /// The policy was added, updated or reset.
    Changed(ObjectDetails),
}

impl ZitadelResponse {
    pub fn to_protobuf(&self) -> Vec<u8> {
        const CONTENT_TAG: u32 = 1;
        const IS_DEFAULT_TAG: u32 = 2;
        let mut encoded = Vec::new();
        match self {
            Self::Policy(policy) => {
                prost::encoding::message::encode(CONTENT_TAG, policy, &mut encoded);
                // Protobuf leaves out a boolean that is false.
                if policy.is_default {
                    prost::encoding::bool::encode(IS_DEFAULT_TAG, &true, &mut encoded);
                }
            }
            Self::Changed(details) => {
                prost::encoding::message::encode(CONTENT_TAG, details, &mut encoded);
            }
        }
        encoded
    }

    pub fn to_json(&self) -> Value {
        match self {
            Self::Policy(policy) => {
                json!({ "policy": policy.to_json(), "isDefault": policy.is_default })
            }
            Self::Changed(details) => json!({ "details": details.to_json() }),
        }
    }
}

/// Zitadel's `LockoutPolicy`.
#[derive(Message)]
pub struct LockoutPolicyMessage {
    #[prost(message, required, tag = "1")]
    details: ObjectDetails,
    #[prost(uint64, tag = "2")]
    max_password_attempts: u64,
    #[prost(uint64, tag = "3")]
    max_otp_attempts: u64,
    /// True if these are the global limits, and not the realm's own.
    #[prost(bool, tag = "4")]
    is_default: bool,
}

impl LockoutPolicyMessage {
    /// Describes the realm's own policy if it has one, and otherwise the global policy.
    pub fn new(global: &LockoutPolicy, realm: Option<&Realm>) -> Self {
        let rule = global.lockout_rule(realm, LoginProtection::default());
        let mut message = Self {
            details: ObjectDetails::default(),
            max_password_attempts: rule.max_password_failures.into(),
            max_otp_attempts: rule.max_otp_failures.into(),
            is_default: true,
        };
        if let Some(realm) = realm
            && let Some(lockout) = realm.lockout
        {
            message.details = ObjectDetails::new(realm, lockout.changed);
            message.is_default = false;
        }
        message
    }

    fn to_json(&self) -> Value {
        json!({
            "details": self.details.to_json(),
            "maxPasswordAttempts": self.max_password_attempts.to_string(),
            "maxOtpAttempts": self.max_otp_attempts.to_string(),
            "isDefault": self.is_default,
        })
    }
}

/// Zitadel's `ObjectDetails`, which says who owns an object and when it was changed.
#[derive(Message)]
pub struct ObjectDetails {
    /// Goes up with each change.
    #[prost(uint64, tag = "1")]
    sequence: u64,
    #[prost(message, optional, tag = "2")]
    creation_date: Option<ProtobufTimestamp>,
    #[prost(message, optional, tag = "3")]
    change_date: Option<ProtobufTimestamp>,
    /// The realm's id.
    #[prost(string, tag = "4")]
    pub resource_owner: String,
}

impl ObjectDetails {
    pub fn new(realm: &Realm, changed_at: Timestamp) -> Self {
        // After a reset, the realm has no policy that could give a time of creation.
        let created_at = realm.lockout.map_or(changed_at, |lockout| lockout.created);
        Self {
            sequence: realm.lockout_sequence,
            creation_date: Some(created_at.into()),
            change_date: Some(changed_at.into()),
            resource_owner: realm.id.to_string(),
        }
    }

    fn to_json(&self) -> Value {
        json!({
            "sequence": self.sequence.to_string(),
            "creationDate": self.creation_date.as_ref().map(ProtobufTimestamp::to_rfc3339),
            "changeDate": self.change_date.as_ref().map(ProtobufTimestamp::to_rfc3339),
            "resourceOwner": self.resource_owner,
        })
    }
}

/// A `google.protobuf.Timestamp`.
#[derive(Message)]
struct ProtobufTimestamp {
    #[prost(uint64, tag = "1")]
    seconds: u64,
    #[prost(uint32, tag = "2")]
    nanos: u32,
}

impl ProtobufTimestamp {
    /// Writes the time with milliseconds, as in `2031-01-31T12:00:00.250Z`.
    fn to_rfc3339(&self) -> String {
        let suffix = format!(".{:03}Z", self.nanos / NANOS_PER_MILLI);
        Timestamp::from_seconds(self.seconds).to_string().replace("+00:00", &suffix)
    }
}

impl From<Timestamp> for ProtobufTimestamp {
    fn from(time: Timestamp) -> Self {
        let nanos = u32::from(time.millis_of_second()) * NANOS_PER_MILLI;
        Self { seconds: time.seconds(), nanos }
    }
}
