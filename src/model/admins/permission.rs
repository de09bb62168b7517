//! What an administrator may do.

use serde::{Deserialize, Serialize};

macro_rules! areas {
    ($($area:ident $name:literal $profile:literal,)*) => {
        /// A part of the API, which may be viewed and changed apart.
        #[derive(Clone, Copy, PartialEq, Eq)]
        pub enum PermissionArea {
            $($area,)*
        }

        /// Each with its name, and the built-in profile that has it.
        const AREAS: &[(PermissionArea, &str, &str)] = &[$((PermissionArea::$area, $name, $profile),)*];
    };
}

areas! {
    Authenticate "authenticate" "Webservice Authentication",
    Administrators "administrators" "Administrators",
    Users "localusers" "Users and Devices",
    Groups "usergroups" "Users and Devices",
    Tokens "fortitokens" "Users and Devices",
    PasswordPolicies "passwordpolicies" "Account Policy",
    Lockout "userlockoutpolicy" "Account Policy",
    RadiusClients "radiusclients" "RADIUS Service",
    RadiusPolicies "radiuspolicies" "RADIUS Service",
    TacacsClients "tacplusclients" "TACACS+ Service",
    TacacsPolicies "tacpluspolicies" "TACACS+ Service",
    Mail "smtpservers" "Messaging Configuration",
    Services "fortiguard" "System Administration",
    System "system" "System Administration",
    Authorities "trustedcas" "Certificate Management",
    Logs "logs" "Logs",
    LogSettings "logsettings" "Logs",
    Status "systeminfo" "Maintenance",
    Backup "recovery" "Maintenance",
    FtpServers "ftpservers" "Maintenance",
    Snmp "snmp" "System Administration",
    Licensing "licensing" "System Administration",
    Macs "macdevices" "Users and Devices",
    Sessions "radiussessions" "RADIUS Service",
    UsageProfiles "usageprofiles" "Account Policy",
    LdapUsers "ldapusers" "Users and Devices",
    RadiusUsers "radiususers" "Users and Devices",
    Realms "realms" "Remote Servers",
    Push "pushsettings" "Messaging Configuration",
    Sso "sso" "SSO Settings",
    Certificates "usercerts" "Certificate Management",
    Scep "scepreqs" "Certificate Management",
    Issuer "certificateauthority" "Certificate Management",
    Oauth "oauth" "OAuth Service",
    Iam "iam" "Users and Devices",
    Widgets "widgets" "Widgets",
}

/// A set of permissions, stored by name.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Vec<String>", into = "Vec<String>")]
pub struct Permissions(u128);

impl Permissions {
    /// Those that later releases add, too.
    pub const ALL: Self = Self(u128::MAX);

    pub fn view(area: PermissionArea) -> Self {
        Self(1 << (2 * area as u8))
    }

    /// Checking credentials is one permission.
    pub fn change(area: PermissionArea) -> Self {
        Self(Self::view(area).0 << u8::from(area != PermissionArea::Authenticate))
    }

    pub fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn contains(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }

    /// But for the backup, which holds every secret, and SNMP, whose communities are passwords.
    pub fn read_only() -> Self {
        let areas = AREAS.iter().filter(|(area, ..)| {
            ![PermissionArea::Authenticate, PermissionArea::Backup, PermissionArea::Snmp]
                .contains(area)
        });
        areas.map(|(area, ..)| Self::view(*area)).fold(Self::default(), Self::union)
    }

    pub fn for_builtin_profile(name: &str) -> Self {
        let areas = AREAS.iter().filter(|(.., profile)| *profile == name).map(|(area, ..)| *area);
        areas
            .flat_map(|area| [Self::view(area), Self::change(area)])
            .fold(Self::default(), Self::union)
    }

    /// With repeats.
    pub fn builtin_profile_names() -> impl Iterator<Item = &'static str> {
        AREAS.iter().map(|(.., profile)| *profile)
    }

    fn each() -> impl Iterator<Item = (Self, String)> {
        AREAS.iter().flat_map(|&(area, name, _)| match area {
            PermissionArea::Authenticate => vec![(Self::view(area), name.into())],
            _ => vec![
                (Self::view(area), format!("view_{name}")),
                (Self::change(area), format!("change_{name}")),
            ],
        })
    }
}

impl From<Permissions> for Vec<String> {
    fn from(set: Permissions) -> Self {
        Permissions::each().filter(|(one, _)| set.contains(*one)).map(|(_, name)| name).collect()
    }
}

impl TryFrom<Vec<String>> for Permissions {
    type Error = String;

    fn try_from(names: Vec<String>) -> Result<Self, String> {
        names.iter().try_fold(Self::default(), |set, name| {
            let found =
                Self::each().find(|(_, known)| known == name).map(|(one, _)| set.union(one));
            found.ok_or_else(|| {
                format!("\"{name}\" is not one of {}.", Vec::from(Self::ALL).join(", "))
            })
        })
    }
}
