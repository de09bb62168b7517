//! The permissions that an administrator profile can hold.
//!
//! The REST API is divided into areas. Each area has one permission to view it and one to change
//! it, with names like `view_localusers` and `change_localusers`.

use serde::{Deserialize, Serialize};

/// One row of the table of areas.
struct AreaDefinition {
    area: PermissionArea,
    /// What follows `view_` and `change_` in the names of the area's permissions.
    name: &'static str,
    /// The name of the built-in profile that may view and change the area.
    builtin_profile: &'static str,
}

/// Defines [`PermissionArea`] and [`AREAS`] from rows of `Variant "name" "built-in profile"`.
macro_rules! areas {
    ($($area:ident $name:literal $profile:literal,)*) => {
        /// A part of the REST API that has its own permissions to view and to change.
        #[derive(Clone, Copy, PartialEq, Eq)]
        pub enum PermissionArea {
            $($area,)*
        }

        const AREAS: &[AreaDefinition] = &[$(
            AreaDefinition { area: PermissionArea::$area, name: $name, builtin_profile: $profile },
        )*];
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
    // The SMS gateway, the soft token settings and the licences for tokens.
    Services "fortiguard" "System Administration",
    System "system" "System Administration",
    TrustedCas "trustedcas" "Certificate Management",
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
    // Postern's own CA, as opposed to the external ones in `TrustedCas`.
    Issuer "certificateauthority" "Certificate Management",
    Oauth "oauth" "OAuth Service",
    Iam "iam" "Users and Devices",
    Widgets "widgets" "Widgets",
}

/// A set of permissions.
///
/// Each area has two bits in memory: the lower to view and the higher to change. The set is stored
/// as a list of names, so the order of the areas is not part of the storage format.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Vec<String>", into = "Vec<String>")]
pub struct Permissions(u128);

/// The error for a name that is not a permission. The message lists all the valid names.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("\"{name}\" is not one of {}.", Permissions::ALL.names().join(", "))]
pub struct UnknownPermissionError {
    name: String,
}

/// A single permission, with the name by which it is stored and shown.
struct NamedPermission {
    name: String,
    permission: Permissions,
}

impl Permissions {
    /// Every permission, including those that later releases add.
    pub const ALL: Self = Self(u128::MAX);
    const BITS_PER_AREA: u8 = 2;

    /// Returns the permission to view `area`.
    pub fn view(area: PermissionArea) -> Self {
        Self(1 << (Self::BITS_PER_AREA * area as u8))
    }

    /// Returns the permission to change `area`.
    pub fn change(area: PermissionArea) -> Self {
        let view = Self::view(area);
        // Checking credentials is a single permission, with no separate view and change.
        if area == PermissionArea::Authenticate { view } else { Self(view.0 << 1) }
    }

    pub fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    /// Returns true if this set has every permission in `other`.
    pub fn contains(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }

    /// Returns the permissions of the built-in read-only profile.
    ///
    /// That profile may not check credentials. Nor may it view the backup, which holds every
    /// secret, or SNMP, whose community names are passwords.
    pub fn read_only() -> Self {
        const EXCLUDED: [PermissionArea; 3] =
            [PermissionArea::Authenticate, PermissionArea::Backup, PermissionArea::Snmp];
        let mut permissions = Self::default();
        for definition in AREAS {
            if !EXCLUDED.contains(&definition.area) {
                permissions = permissions.union(Self::view(definition.area));
            }
        }
        permissions
    }

    /// Returns the permissions to view and change every area of the built-in profile `name`.
    pub fn for_builtin_profile(name: &str) -> Self {
        let mut permissions = Self::default();
        for definition in AREAS {
            if definition.builtin_profile == name {
                permissions = permissions.union(Self::view(definition.area));
                permissions = permissions.union(Self::change(definition.area));
            }
        }
        permissions
    }

    /// Returns the name of each area's built-in profile. A profile with several areas is repeated.
    pub fn builtin_profile_names() -> impl Iterator<Item = &'static str> {
        AREAS.iter().map(|definition| definition.builtin_profile)
    }

    /// Builds a set from the names of its permissions.
    pub fn from_names(names: &[String]) -> Result<Self, UnknownPermissionError> {
        let mut permissions = Self::default();
        for name in names {
            let Some(known) = named_permissions().find(|known| known.name == *name) else {
                return Err(UnknownPermissionError { name: name.clone() });
            };
            permissions = permissions.union(known.permission);
        }
        Ok(permissions)
    }

    /// Returns the names of the permissions in this set.
    pub fn names(self) -> Vec<String> {
        named_permissions()
            .filter(|known| self.contains(known.permission))
            .map(|known| known.name)
            .collect()
    }
}

/// Lists every permission that this release has, in the order of the areas.
fn named_permissions() -> impl Iterator<Item = NamedPermission> {
    AREAS.iter().flat_map(AreaDefinition::permissions)
}

impl AreaDefinition {
    fn permissions(&self) -> Vec<NamedPermission> {
        let view = Permissions::view(self.area);
        if self.area == PermissionArea::Authenticate {
            return vec![NamedPermission { name: self.name.into(), permission: view }];
        }
        let change = Permissions::change(self.area);
        vec![
            NamedPermission { name: format!("view_{}", self.name), permission: view },
            NamedPermission { name: format!("change_{}", self.name), permission: change },
        ]
    }
}

impl From<Permissions> for Vec<String> {
    fn from(permissions: Permissions) -> Self {
        permissions.names()
    }
}

impl TryFrom<Vec<String>> for Permissions {
    type Error = UnknownPermissionError;

    fn try_from(names: Vec<String>) -> Result<Self, Self::Error> {
        Self::from_names(&names)
    }
}
