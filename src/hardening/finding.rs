//! The steps of hardening, and what a step can find.

use std::fmt;

use super::change::Change;

/// A sentence about users names at most this many of them.
const MAX_NAMED_USERS: usize = 3;

/// One kind of lax default.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Step {
    SmartLockout,
    SecondFactor,
    FirstToken,
    PasswordRecovery,
    RequireRule,
    RequireMessageAuthenticator,
    EapMsChapV2,
    PublicListener,
}

impl Step {
    /// Each step with the name by which an operator chooses it, in the order of the variants.
    pub const NAMES: &[(&str, Self)] = &[
        ("smart_lockout", Self::SmartLockout),
        ("second_factor", Self::SecondFactor),
        ("first_token", Self::FirstToken),
        ("password_recovery", Self::PasswordRecovery),
        ("require_rule", Self::RequireRule),
        ("require_message_authenticator", Self::RequireMessageAuthenticator),
        ("eap_mschapv2", Self::EapMsChapV2),
        ("public_listener", Self::PublicListener),
    ];

    pub fn all() -> impl Iterator<Item = Self> {
        Self::NAMES.iter().map(|(_, step)| *step)
    }

    pub fn name(self) -> &'static str {
        Self::NAMES.get(self as usize).map_or("", |(name, _)| name)
    }
}

/// One lax setting of one record.
pub struct Finding {
    /// A sentence that names the record, and says what its setting allows.
    pub problem: String,
    /// A sentence that says which setting to change.
    pub advice: String,
    /// The record's path below the root of the REST API, or `None` for the configuration file.
    pub path: Option<String>,
    pub remedy: Remedy,
}

pub enum Remedy {
    Automatic(Change),
    /// The change is made without being forced, but the plan warns of `risk`.
    AutomaticWithRisk {
        change: Change,
        risk: String,
    },
    /// The change would shut out users or devices that are in use, so it is made only if the
    /// operator insists. `risk` is a sentence that says which.
    Risky {
        change: Change,
        risk: String,
    },
    /// The operator must follow the advice by hand.
    Manual,
}

impl Finding {
    pub fn automatic(problem: String, change: Change) -> Self {
        let path = Some(change.path());
        Self { problem, advice: change.advice(), path, remedy: Remedy::Automatic(change) }
    }

    pub fn automatic_with_risk(problem: String, change: Change, risk: String) -> Self {
        let remedy = Remedy::AutomaticWithRisk { change, risk };
        Self { remedy, ..Self::automatic(problem, change) }
    }

    pub fn risky(problem: String, change: Change, risk: String) -> Self {
        Self { remedy: Remedy::Risky { change, risk }, ..Self::automatic(problem, change) }
    }

    pub fn manual(problem: &str, advice: &str, path: Option<String>) -> Self {
        Self { problem: problem.into(), advice: advice.into(), path, remedy: Remedy::Manual }
    }
}

/// Counts users, and keeps the names of the first few.
#[derive(Default)]
pub struct UserSample<'a> {
    pub count: usize,
    names: Vec<&'a str>,
}

impl<'a> UserSample<'a> {
    /// Counts a user. `name` is `None` if the reader may not see it.
    pub fn add(&mut self, name: Option<&'a str>) {
        self.count += 1;
        if let Some(name) = name
            && self.names.len() < MAX_NAMED_USERS
        {
            self.names.push(name);
        }
    }

    pub fn merge(&mut self, other: &Self) {
        self.count += other.count;
        self.names.extend(&other.names);
        self.names.truncate(MAX_NAMED_USERS);
    }
}

/// Writes the sample as in `5 users (ann, bob, cy and others)`, or with no names as in `5 users`.
impl fmt::Display for UserSample<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let noun = if self.count == 1 { "user" } else { "users" };
        if self.names.is_empty() {
            return write!(formatter, "{} {noun}", self.count);
        }
        let others = if self.count > self.names.len() { " and others" } else { "" };
        write!(formatter, "{} {noun} ({}{others})", self.count, self.names.join(", "))
    }
}
