//! Records and their rules.
//!
//! The serde names in this module are the storage format. Add a field with a default; never
//! rename one.

mod account;
mod address;
mod admin;
mod certificate;
pub mod contact;
mod group;
mod id;
mod live;
mod lockout;
mod password;
mod policy;
mod radius;
mod realm;
mod reason;
mod record;
mod rule;
mod tacacs;
mod time;
mod token;
mod trust;
mod user;

pub use self::time::Timestamp;
pub use account::{Account, Factor, LoginState, LoginTimes, Standing};
pub use address::AddressRange;
pub use admin::Admin;
pub use certificate::{Certificate, CertificateRole};
pub use group::{Group, Membership};
pub use id::{Id, Link};
pub use live::Live;
pub use lockout::LockoutPolicy;
pub use password::{Password, PasswordPolicy, Storage};
pub use policy::{Admission, Attachment, Client, Policy, SecondFactor};
pub use radius::{AttributeMatch, Owner, RadiusClient, RadiusPolicy, ReplyAttribute};
pub use realm::Realm;
pub use reason::Reason;
pub use record::{Key, KindVisitor, Record, Stored};
pub use rule::{CommandAction, CommandLine, CommandRule, Pattern, Service, TacacsRule};
pub use tacacs::{TacacsClient, TacacsPolicy};
pub use token::{Algorithm, CodeCheck, Token, TokenKind, TokenState, TokenType};
pub use trust::{DeviceCertificate, TrustedCa};
pub use user::{Delivery, Detail, Disabled, Recovery, User, fold_name};

record::kinds! {
    1 => Admin,
    2 => Certificate,
    3 => Realm,
    4 => LockoutPolicy,
    5 => PasswordPolicy,
    6 => Token,
    7 => User,
    8 => Group,
    9 => Membership,
    10 => ReplyAttribute,
    11 => RadiusClient,
    12 => RadiusPolicy,
    13 => Attachment<RadiusPolicy>,
    14 => TrustedCa,
    15 => TacacsClient,
    16 => TacacsPolicy,
    17 => Attachment<TacacsPolicy>,
    18 => TacacsRule,
}

/// Lets serde leave out a field that holds its default, to keep stored records small.
fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
