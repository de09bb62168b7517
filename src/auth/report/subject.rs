//! Those whom a report is about: users with a record, and MAC devices.

use super::catalog::{Catalog, TypedName};
use crate::model::{Id, MacAddress, MacDevice, PermissionArea, User, UserKind};
use crate::store::Snapshot;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum SubjectKind {
    LocalUser,
    LdapUser,
    RadiusUser,
    MacDevice,
    /// Stands for every MAC device that has no entry.
    UnlistedMacDevices,
}

impl SubjectKind {
    pub const ALL: [Self; 5] = [
        Self::LocalUser,
        Self::LdapUser,
        Self::RadiusUser,
        Self::MacDevice,
        Self::UnlistedMacDevices,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::LocalUser => "local_user",
            Self::LdapUser => "ldap_user",
            Self::RadiusUser => "radius_user",
            Self::MacDevice => "mac_device",
            Self::UnlistedMacDevices => "unlisted_mac_devices",
        }
    }

    /// Returns the area that a caller must be allowed to view, to learn of such a subject.
    pub fn permission_area(self) -> PermissionArea {
        match self {
            Self::LocalUser => UserKind::Local.permission_area(),
            Self::LdapUser => UserKind::Ldap.permission_area(),
            Self::RadiusUser => UserKind::Radius.permission_area(),
            Self::MacDevice | Self::UnlistedMacDevices => PermissionArea::Macs,
        }
    }
}

#[derive(Clone, Copy)]
pub enum Subject<'v> {
    User(&'v User),
    MacDevice {
        /// This is `None` for the unlisted devices.
        entry: Option<&'v MacDevice>,
        /// An address that leads to the entry, in any snapshot that has it.
        address: MacAddress,
    },
}

impl<'v> Subject<'v> {
    /// Lists each subject that is in any of `views` once: the users, and then the MAC devices.
    pub fn all_in(views: &[&'v Snapshot]) -> Vec<Self> {
        let mut subjects = Vec::new();
        let mut devices = Vec::new();
        for (position, view) in views.iter().enumerate() {
            let earlier = || views.iter().take(position);
            for user in view.table::<User>().iter() {
                let is_known = earlier().any(|view| view.get(user.id).is_some());
                // No device can log an administrator in.
                if !is_known && user.kind() != UserKind::Admin {
                    subjects.push(Self::User(user));
                }
            }
            // A request names a device by its address, so that is what makes two entries the same.
            for entry in view.table::<MacDevice>().iter() {
                if !earlier().any(|view| is_listed(view, entry.address)) {
                    devices.extend(Self::for_mac_entry(views, entry));
                }
            }
        }
        subjects.extend(devices);
        subjects.extend(Self::unlisted_mac_devices(views));
        subjects
    }

    /// Returns `None` for a vendor's entry if each of its addresses has an entry of its own.
    pub fn for_mac_entry(views: &[&Snapshot], entry: &'v MacDevice) -> Option<Self> {
        let mut address = entry.address;
        if address == address.vendor_wildcard() {
            let [first, second, third, ..] = address.octets();
            let vendor = u32::from_be_bytes([0, first, second, third]);
            let mut candidates = (0..1 << 24).filter_map(|device| mac_address(vendor, device));
            address = candidates.find(|each| !views.iter().any(|view| is_listed(view, *each)))?;
        }
        Some(Self::MacDevice { entry: Some(entry), address })
    }

    pub fn unlisted_mac_devices(views: &[&Snapshot]) -> Option<Self> {
        let mut candidates = (0..1 << 24).filter_map(|vendor| mac_address(vendor, 0));
        let address = candidates.find(|address| {
            let forms = [*address, address.vendor_wildcard()];
            !views.iter().any(|view| forms.iter().any(|form| is_listed(view, *form)))
        })?;
        Some(Self::MacDevice { entry: None, address })
    }

    pub fn kind(self) -> SubjectKind {
        match self {
            Self::User(user) => match user.kind() {
                UserKind::Local | UserKind::Admin => SubjectKind::LocalUser,
                UserKind::Ldap => SubjectKind::LdapUser,
                UserKind::Radius => SubjectKind::RadiusUser,
            },
            Self::MacDevice { entry: Some(_), .. } => SubjectKind::MacDevice,
            Self::MacDevice { entry: None, .. } => SubjectKind::UnlistedMacDevices,
        }
    }

    /// Returns a user's name or a MAC device's address. It is `*` for the unlisted devices.
    pub fn name(self) -> String {
        match self {
            Self::User(user) => user.name.clone(),
            Self::MacDevice { entry: Some(entry), .. } => entry.address.to_string(),
            Self::MacDevice { entry: None, .. } => "*".into(),
        }
    }

    pub fn user_id(self) -> Option<Id<User>> {
        match self {
            Self::User(user) => Some(user.id),
            Self::MacDevice { .. } => None,
        }
    }

    /// Lists the names by which the subject could log in.
    pub(super) fn spellings(self, catalog: &Catalog<'_>) -> Vec<TypedName> {
        match self {
            Self::User(user) => catalog.spellings(&user.name, user.remote_server()),
            Self::MacDevice { address, .. } => {
                vec![TypedName { text: address.to_string(), met_matches: Default::default() }]
            }
        }
    }
}

fn is_listed(view: &Snapshot, address: MacAddress) -> bool {
    view.table::<MacDevice>().find_by_key(&address.to_string()).is_some()
}

fn mac_address(vendor: u32, device: u32) -> Option<MacAddress> {
    MacAddress::parse(format!("{vendor:06x}{device:06x}").as_bytes())
}
