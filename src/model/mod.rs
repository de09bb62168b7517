//! Records and their rules.
//!
//! The serde names in this module are the storage format. Add a field with a default; never
//! rename one.

mod account;
mod address;
mod admin;
mod browser;
mod certificate;
mod command;
pub mod contact;
mod directory;
mod enrolment;
mod group;
mod iam;
mod id;
mod licence;
mod live;
mod lockout;
mod login_state;
mod logs;
mod mac;
mod messaging;
mod oauth;
mod password;
mod permission;
mod policy;
mod push;
mod radius;
mod realm;
mod reason;
mod record;
mod rule;
mod scep;
mod sent_code;
mod session;
mod snmp;
mod sso;
mod tacacs;
mod time;
mod token;
mod trust;
mod upload;
mod usage;
mod user;
mod user_certificate;

pub use self::time::Timestamp;
pub use account::{Account, AccountStatus, LastLoginPage};
pub use address::AddressRange;
pub use admin::{Admin, AdminProfile};
pub use browser::{CredentialVersion, PasswordLink, SecurityKey, WebSession, WebSettings};
pub use certificate::{Certificate, CertificateRole};
pub use command::{CommandAction, CommandLine, CommandPattern, CommandRule};
pub use directory::{
    GroupMapping, LdapPreset, LdapServer, MissingUserAction, RadiusServer, RemoteIdentity,
    RemoteServer, normalize_dn,
};
pub use enrolment::{ActivationLink, DeletedHotpCounter, PinRule, TokenSettings, UsedLicenceLabel};
pub use group::{Group, Membership};
pub use iam::{IamAccount, IamUser};
pub use id::{Id, Link};
pub use licence::{Licence, LicenceTerms};
pub use live::{Mergeable, SharedState};
pub use lockout::{LockoutPolicy, LockoutRule};
pub use login_state::{FailureKind, LoginState};
pub use logs::{LogSettings, SyslogServer};
pub use mac::{MacAddress, MacDevice, MacGroup, MacMembership};
pub use messaging::{ExternalAddress, SmsEncoding, SmsGateway, SmsSentCount, SmtpServer};
pub use oauth::{
    ClientType, CodeBinding, GrantType, HashedToken, OauthAuthorization, OauthClient, OauthConsent,
    OauthSession, OauthSettings, OidcSigningKey, VerifiedLogin,
};
pub use password::{PasswordPolicy, PasswordStorage, StoredPassword};
pub use permission::{PermissionArea, Permissions};
pub use policy::{AccessRules, Client, Policy, PolicyAttachment, SecondFactorMode};
pub use push::{PushDetails, PushMethod, PushPrompt, PushSettings, PushStatus};
pub use radius::{
    AttributeMatch, AttributeOwner, AuthMethod, RadiusClient, RadiusPolicy, ReplyAttribute,
};
pub use realm::{Realm, RealmLockout, UsernameFormat};
pub use reason::Reason;
pub use record::{KindVisitor, Record, RecordKind, UniqueKey};
pub use rule::{TacacsRule, TacacsService};
pub use scep::{ScepRequest, ScepSettings, ScepStatus};
pub use sent_code::{CodeDelivery, SentCode};
pub use session::{AccountingSession, SessionAttributes, SessionEndReason};
pub use snmp::{SnmpAlarm, SnmpCommunity, SnmpHost, SnmpSettings};
pub use sso::{
    FirewallNotification, SsoFilterObject, SsoGroup, SsoGroupFilter, SsoLogon, SsoObjectType,
    SsoSettings,
};
pub use tacacs::{TacacsClient, TacacsPolicy};
pub use token::{CodeCheck, OtpAlgorithm, OtpKind, Token, TokenFormFactor, TokenState};
pub use trust::{DeviceCertificate, TrustedCa};
pub use upload::{BackupSettings, FtpServer, HasUploadSchedule, UploadFrequency, UploadSchedule};
pub use usage::{UsageLimits, UsageProfile, UsageTotals};
pub use user::{
    DeliveryChannel, DisabledReason, ProfileField, RecoveryQuestion, SecondFactorKind, User,
    normalize_username, with_normalized_username,
};
pub use user_certificate::{
    ExternalCertificateRules, RevocationReason, UserCertificate, UsernameSource,
};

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
    25 => DeletedHotpCounter,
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
}

/// Lets serde leave out a field that holds its default, to keep stored records small.
fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
