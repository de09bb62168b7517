//! The flags that describe a user, which `postern user add` and `postern user set` share.

use anyhow::Result;
use clap::Args;
use serde::Serialize;
use serde_json::Value;

// This struct is serialized as the request body, so each field has its name in the API.
#[derive(Args, Serialize)]
pub struct UserDetailArgs {
    /// Given name
    #[arg(long, value_name = "TEXT")]
    first_name: Option<String>,
    /// Family name
    #[arg(long, value_name = "TEXT")]
    last_name: Option<String>,
    /// E-mail address
    #[arg(long, value_name = "ADDRESS")]
    email: Option<String>,
    /// Mobile number, like +44-7700900123
    #[arg(long = "mobile", value_name = "NUMBER")]
    mobile_number: Option<String>,
    /// Telephone number
    #[arg(long = "phone", value_name = "NUMBER")]
    phone_number: Option<String>,
    /// Street address
    #[arg(long, value_name = "TEXT")]
    address: Option<String>,
    /// Town or city
    #[arg(long, value_name = "TEXT")]
    city: Option<String>,
    /// State, county or province
    #[arg(long, value_name = "TEXT")]
    state: Option<String>,
    /// Two-letter country code
    #[arg(long, value_name = "CODE")]
    country: Option<String>,
    /// Employer
    #[arg(long, value_name = "TEXT")]
    company: Option<String>,
    /// Department
    #[arg(long, value_name = "TEXT")]
    department: Option<String>,
    /// Free text
    #[arg(long, value_name = "TEXT")]
    custom1: Option<String>,
    /// Free text
    #[arg(long, value_name = "TEXT")]
    custom2: Option<String>,
    /// Free text
    #[arg(long, value_name = "TEXT")]
    custom3: Option<String>,
    /// When the account expires, like 2031-02-03 or 2031-02-03T17:00+01:00
    #[arg(long = "expires", value_name = "TIME")]
    expires_at: Option<String>,
    /// The second factor: email, sms, dual (both), or the next free token of type ftk (hardware) or
    /// ftm (app)
    #[arg(long, value_name = "TYPE")]
    token_type: Option<String>,
    /// Use the token with this serial as the second factor
    #[arg(long, value_name = "SERIAL")]
    token_serial: Option<String>,
    /// The user must choose a new password at the next login
    #[arg(long = "must-change", value_name = "BOOL")]
    #[arg(num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    change_password: Option<bool>,
}

impl UserDetailArgs {
    /// Returns a JSON object of the fields whose flags were given.
    pub fn to_json(&self) -> Result<Value> {
        let mut body = serde_json::to_value(self)?;
        if let Some(fields) = body.as_object_mut() {
            fields.retain(|_, value| !value.is_null());
        }
        Ok(body)
    }
}
