//! The options that describe a user and choose a password.

use anyhow::Result;
use clap::Args;
use serde::Serialize;
use serde_json::Value;
use zeroize::Zeroizing;

use crate::cli::ask;
use crate::cli::output::Output;
use crate::cli::remote::with;
use crate::crypto::random;

// Each is named as its field in the API.
#[derive(Args, Serialize)]
pub struct Details {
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
    /// Part of the company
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
    /// When the account ends, like 2031-02-03 or 2031-02-03T17:00+01:00
    #[arg(long = "expires", value_name = "TIME")]
    expires_at: Option<String>,
    /// The second factor: email, sms, dual, or the next free token of type ftk or ftm
    #[arg(long, value_name = "TYPE")]
    token_type: Option<String>,
    /// The second factor: the token with this serial
    #[arg(long, value_name = "SERIAL")]
    token_serial: Option<String>,
    /// The user must choose a new password at the next login
    #[arg(long = "must-change", value_name = "BOOL")]
    #[arg(num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    change_password: Option<bool>,
}

impl Details {
    /// Those that were given.
    pub fn fields(&self) -> Result<Value> {
        let mut all = serde_json::to_value(self)?;
        all.as_object_mut().into_iter().for_each(|all| all.retain(|_, value| !value.is_null()));
        Ok(all)
    }
}

#[derive(Args)]
#[group(multiple = false)]
pub struct Password {
    /// Make up a password, and print it
    #[arg(long)]
    generate_password: bool,
    /// What is asked for or read is a hash from another system
    #[arg(long)]
    hashed: bool,
}

pub enum Chosen {
    Typed(Zeroizing<String>),
    Generated(Zeroizing<String>),
    Hash(Zeroizing<String>),
}

impl Password {
    pub fn get(&self) -> Result<Chosen> {
        Ok(match self {
            Self { generate_password: true, .. } => Chosen::generate(),
            Self { hashed: true, .. } => Chosen::Hash(ask::secret("Password hash")?),
            _ => Chosen::Typed(ask::new_secret("Password")?),
        })
    }
}

impl Chosen {
    /// With every class of character that a policy can ask for.
    pub fn generate() -> Self {
        let classes = [char::is_lowercase, char::is_uppercase, char::is_numeric];
        loop {
            let text = Zeroizing::new([(); 4].map(|()| random::alphanumeric(5)).join("-"));
            if classes.iter().all(|class| text.contains(*class)) {
                return Self::Generated(text);
            }
        }
    }

    pub fn put_in(&self, body: Value) -> Value {
        match self {
            Self::Typed(text) | Self::Generated(text) => with(body, "password", text.as_str()),
            Self::Hash(text) => with(body, "password_hash", text.trim()),
        }
    }

    pub fn report(&self, out: Output, user: Value, line: String) -> Result<()> {
        let mut lines = with_link(line, &user);
        let Self::Generated(text) = self else { return out.done(&user, &lines) };
        lines.push(format!("Password: {}", **text));
        out.done(&self.put_in(user), &lines)
    }
}

/// A new app token's activation link is in this one reply and no other.
pub fn with_link(line: String, user: &Value) -> Vec<String> {
    let link = user.get("activation_url").and_then(Value::as_str);
    [line].into_iter().chain(link.map(|link| format!("Activation link: {link}"))).collect()
}
