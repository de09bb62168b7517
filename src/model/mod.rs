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
pub use account::{Account, LoginTimes, Standing};
pub use address::AddressRange;
pub use admin::{Admin, AdminProfile};
pub use browser::{PasswordLink, SecurityKey, Stamp, WebSession, WebSettings};
pub use certificate::{Certificate, CertificateRole};
pub use command::{CommandAction, CommandLine, CommandRule, Pattern};
pub use directory::{
    GroupMapping, LdapPreset, LdapServer, Missing, RadiusServer, Remote, Server, normal_dn,
};
pub use enrolment::{Activation, PinRule, SpentLabel, SpentSeed, TokenSettings};
pub use group::{Group, Membership};
pub use iam::{IamAccount, IamUser};
pub use id::{Id, Link};
pub use licence::{Licence, Terms};
pub use live::{Live, Mergeable};
pub use lockout::{FailureRule, LockoutPolicy};
pub use login_state::{Factor, LoginState};
pub use logs::{LogSettings, SyslogServer};
pub use mac::{Mac, MacDevice, MacGroup, MacMembership};
pub use messaging::{ExternalAddress, SmsEncoding, SmsGateway, SmsSent, SmtpServer};
pub use oauth::{
    Authorization, ClientType, CodeBinding, Consent, GrantType, Lease, OauthClient, OauthSettings,
    Proved, SignIn, SigningKey,
};
pub use password::{Password, PasswordPolicy, Storage};
pub use permission::{Area, Permissions};
pub use policy::{Admission, Attachment, Client, Policy, SecondFactor};
pub use push::{Push, PushDetails, PushMethod, PushSettings, PushStatus};
pub use radius::{AttributeMatch, Method, Owner, RadiusClient, RadiusPolicy, ReplyAttribute};
pub use realm::{NameForm, Realm, RealmLockout};
pub use reason::Reason;
pub use record::{Key, KindVisitor, Record, Stored};
pub use rule::{Service, TacacsRule};
pub use scep::{ScepRequest, ScepSettings, ScepStatus};
pub use sent_code::{CodeDelivery, SentCode};
pub use session::{Ending, Session, SessionFacts};
pub use snmp::{Alarm, SnmpCommunity, SnmpHost, SnmpSettings};
pub use sso::{FilterObject, GroupFilter, Logon, ObjectType, SsoGroup, SsoSettings, Told};
pub use tacacs::{TacacsClient, TacacsPolicy};
pub use token::{Algorithm, CodeCheck, Token, TokenKind, TokenState, TokenType};
pub use trust::{DeviceCertificate, TrustedCa};
pub use upload::{BackupSettings, Frequency, FtpServer, Schedule, Scheduled};
pub use usage::{Usage, UsageLimits, UsageProfile};
pub use user::{Delivery, Detail, Disabled, Recovery, SecondKind, User, fold_name, folding};
pub use user_certificate::{NameSource, OutsideCertificates, Revocation, UserCertificate};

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
    13 => Attachment<RadiusPolicy>,
    14 => TrustedCa,
    15 => TacacsClient,
    16 => TacacsPolicy,
    17 => Attachment<TacacsPolicy>,
    18 => TacacsRule,
    19 => SmtpServer,
    20 => SmsGateway,
    21 => ExternalAddress,
    22 => TokenSettings,
    23 => Activation,
    24 => SpentLabel,
    25 => SpentSeed,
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
    37 => Session,
    38 => UsageProfile,
    39 => Usage,
    40 => LdapServer,
    41 => RadiusServer,
    42 => PushSettings,
    43 => SsoSettings,
    44 => SsoGroup,
    45 => GroupFilter,
    46 => FilterObject,
    47 => Logon,
    48 => UserCertificate,
    49 => ScepSettings,
    50 => ScepRequest,
    60 => OauthClient,
    61 => OauthSettings,
    62 => SigningKey,
    63 => IamAccount,
    64 => IamUser,
    65 => SignIn,
    66 => Consent,
    67 => Authorization,
    70 => WebSettings,
    71 => WebSession,
    72 => PasswordLink,
    73 => SecurityKey,
}

/// Lets serde leave out a field that holds its default, to keep stored records small.
fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
