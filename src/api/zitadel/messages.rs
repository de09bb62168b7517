//! The messages, as protobuf and as protobuf's JSON.

use prost::Message;
use serde_json::{Value, json};

use crate::model::{LockoutPolicy, Realm, Timestamp};

#[derive(Message)]
pub struct Limits {
    #[prost(uint32, tag = "1")]
    pub max_password_attempts: u32,
    #[prost(uint32, tag = "2")]
    pub max_otp_attempts: u32,
}

impl Limits {
    pub fn from_json(body: &Value) -> Result<Self, String> {
        if !body.is_object() && !body.is_null() {
            return Err("The body must be an object.".into());
        }
        // A mistyped key would otherwise read as 0, which never locks.
        let is_known = |key: &String| {
            ["maxPasswordAttempts", "max_password_attempts", "maxOtpAttempts", "max_otp_attempts"]
                .contains(&key.as_str())
        };
        if body.as_object().is_some_and(|keys| !keys.is_empty() && !keys.keys().any(is_known)) {
            return Err("The body has neither maxPasswordAttempts nor maxOtpAttempts.".into());
        }
        let count = |camel: &str, snake: &str| {
            let given = body.get(camel).or(body.get(snake)).filter(|given| !given.is_null());
            let number = given
                .map_or(Some(0.0), |given| given.as_f64().or_else(|| given.as_str()?.parse().ok()));
            let whole = number.filter(|number| f64::from(*number as u32) == *number);
            whole
                .map(|number| number as u32)
                .ok_or_else(|| format!("{camel} must be a whole number from 0 to {}.", u32::MAX))
        };
        Ok(Self {
            max_password_attempts: count("maxPasswordAttempts", "max_password_attempts")?,
            max_otp_attempts: count("maxOtpAttempts", "max_otp_attempts")?,
        })
    }
}

pub enum Answer {
    Read(Policy),
    Changed(Details),
}

impl Answer {
    pub fn to_protobuf(&self) -> Vec<u8> {
        use prost::encoding::{bool, message};
        let mut out = Vec::new();
        match self {
            Self::Read(policy) => message::encode(1, policy, &mut out),
            Self::Changed(details) => message::encode(1, details, &mut out),
        }
        if matches!(self, Self::Read(policy) if policy.is_default) {
            bool::encode(2, &true, &mut out);
        }
        out
    }

    pub fn to_json(&self) -> Value {
        match self {
            Self::Read(policy) => json!({
                "policy": {
                    "details": policy.details.to_json(),
                    "maxPasswordAttempts": policy.max_password_attempts.to_string(),
                    "maxOtpAttempts": policy.max_otp_attempts.to_string(),
                    "isDefault": policy.is_default,
                },
                "isDefault": policy.is_default,
            }),
            Self::Changed(details) => json!({ "details": details.to_json() }),
        }
    }
}

#[derive(Message)]
pub struct Policy {
    #[prost(message, required, tag = "1")]
    details: Details,
    #[prost(uint64, tag = "2")]
    max_password_attempts: u64,
    #[prost(uint64, tag = "3")]
    max_otp_attempts: u64,
    #[prost(bool, tag = "4")]
    is_default: bool,
}

impl Policy {
    pub fn of(global: &LockoutPolicy, realm: Option<&Realm>) -> Self {
        let (rule, own) =
            (global.lockout_rule(realm), realm.and_then(|realm| Some((realm, realm.lockout?))));
        Self {
            details: own.map(|(realm, own)| Details::of(realm, own.changed)).unwrap_or_default(),
            max_password_attempts: rule.max_password_failures.into(),
            max_otp_attempts: rule.max_otp_failures.into(),
            is_default: own.is_none(),
        }
    }
}

#[derive(Message)]
pub struct Details {
    #[prost(uint64, tag = "1")]
    sequence: u64,
    #[prost(message, optional, tag = "2")]
    creation_date: Option<Time>,
    #[prost(message, optional, tag = "3")]
    change_date: Option<Time>,
    #[prost(string, tag = "4")]
    pub resource_owner: String,
}

impl Details {
    pub fn of(realm: &Realm, changed: Timestamp) -> Self {
        Self {
            sequence: realm.lockout_sequence,
            creation_date: Some(realm.lockout.map_or(changed, |own| own.created).into()),
            change_date: Some(changed.into()),
            resource_owner: realm.id.to_string(),
        }
    }

    fn to_json(&self) -> Value {
        json!({
            "sequence": self.sequence.to_string(),
            "creationDate": self.creation_date.as_ref().map(Time::to_text),
            "changeDate": self.change_date.as_ref().map(Time::to_text),
            "resourceOwner": self.resource_owner,
        })
    }
}

#[derive(Message)]
struct Time {
    #[prost(uint64, tag = "1")]
    seconds: u64,
    #[prost(uint32, tag = "2")]
    nanos: u32,
}

impl Time {
    fn to_text(&self) -> String {
        let fraction = format!(".{:03}Z", self.nanos / 1_000_000);
        Timestamp::from_seconds(self.seconds).to_string().replace("+00:00", &fraction)
    }
}

impl From<Timestamp> for Time {
    fn from(time: Timestamp) -> Self {
        Self { seconds: time.seconds(), nanos: u32::from(time.millis_of_second()) * 1_000_000 }
    }
}
