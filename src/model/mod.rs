//! The records that Postern stores, and the rules that need no I/O.
//!
//! Start with [`Record`], which every stored type implements, and with [`User`] and [`Account`].
//! The records are grouped in folders by feature, and each is re-exported here as `model::Name`.
//! Rules that span several records belong in `provision`, and the access decision in `auth`.
//!
//! # The storage format
//!
//! Records are stored as MessagePack with field names, so the serde names of the fields and
//! variants in this module are the storage format. Data directories, cluster databases and backups
//! from earlier releases must always open. So:
//!
//! - Never change a serde name. Where a field or variant has `#[serde(rename = "...")]`, its Rust
//!   name was improved after data had been stored, and the attribute pins the stored name. Keep the
//!   attribute. Without it, old records would fail to load or would silently lose that field.
//! - To rename a field in Rust, add such an attribute with its present name.
//! - Give a new field a default, so that older records still load.
//! - A tuple is stored as an array, so replacing one with a struct changes the format too.

mod accounting;
mod admins;
mod certificates;
pub mod contact;
mod id;
mod logins;
mod mfa;
mod oauth;
mod policies;
mod realms;
mod record;
mod shared_state;
#[cfg(test)]
mod stored_format_tests;
mod system;
mod time;
mod users;

pub use self::time::Timestamp;
pub use accounting::*;
pub use admins::*;
pub use certificates::*;
pub use id::{Id, Link};
pub use logins::*;
pub use mfa::*;
pub use oauth::*;
pub use policies::*;
pub use realms::*;
pub use record::{KindVisitor, Record, RecordKind, UniqueKey, describe_record};
pub use shared_state::{LocalChanges, Mergeable, SharedState};
pub use system::*;
pub use users::*;

// Each number is the first byte of its records' storage keys. Never change or reuse one.
record::kinds! {
    1 => AdminProfile,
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
    13 => PolicyAttachment<RadiusPolicy>,
    14 => TrustedCa,
    15 => TacacsClient,
    16 => TacacsPolicy,
    17 => PolicyAttachment<TacacsPolicy>,
    18 => TacacsRule,
    19 => SmtpServer,
    20 => SmsGateway,
    21 => ExternalAddress,
    22 => TokenSettings,
    23 => ActivationLink,
    24 => UsedLicenceLabel,
    25 => DeletedTokenCounter,
    26 => Licence,
    27 => FtpServer,
    28 => BackupSettings,
    29 => SyslogServer,
    30 => LogSettings,
    31 => SnmpSettings,
    32 => SnmpCommunity,
    33 => SnmpHost,
    34 => MacDevice,
    35 => MacGroup,
    36 => MacMembership,
    37 => AccountingSession,
    38 => UsageProfile,
    39 => UsageTotals,
    40 => LdapServer,
    41 => RadiusServer,
    42 => PushSettings,
    43 => SsoSettings,
    44 => SsoGroup,
    45 => SsoGroupFilter,
    46 => SsoFilterObject,
    47 => SsoLogon,
    48 => UserCertificate,
    49 => ScepSettings,
    50 => ScepRequest,
    51 => ExpiredMembership,
    60 => OauthClient,
    61 => OauthSettings,
    62 => OidcSigningKey,
    63 => IamAccount,
    64 => IamUser,
    65 => OauthSession,
    66 => OauthConsent,
    67 => OauthAuthorization,
    70 => WebSettings,
    71 => WebSession,
    72 => PasswordLink,
    73 => SecurityKey,
    74 => LoginProtection,
    75 => BlockedSource,
    79 => MigrationProgress,
    80 => DeletedRemoteUser,
    81 => DeletedRemoteName,
    82 => TimeRange,
    83 => DeviceGroup,
}

/// Lets serde leave out a field that holds its default, to keep stored records small.
fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
