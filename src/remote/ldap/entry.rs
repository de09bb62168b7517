//! Parses a directory's entries, and turns a user's entry into the values that Postern keeps.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};

use ldap3::ResultEntry;
use ldap3::asn1::StructureTag;

use super::LdapError;
use super::account_state::{DirectoryAccountState, LOCKED_TIME_ATTRIBUTE};
use super::mobile::normalize_mobile_number;
use crate::model::{
    Group, Id, LdapPreset, LdapServer, PasswordVersion, ProfileField, Timestamp, normalize_dn,
};

/// A longer name would not fit in the RADIUS User-Name attribute.
const MAX_USERNAME_BYTES: usize = 253;

const PRINCIPAL_NAME_ATTRIBUTE: &str = "userprincipalname";
pub(super) const SID_ATTRIBUTE: &str = "objectsid";

/// The attributes in which Active Directory, OpenLDAP and FreeIPA note a change of password.
const PASSWORD_SET_ATTRIBUTES: [&str; 3] = ["pwdlastset", "pwdchangedtime", "krblastpwdchange"];
/// The attributes that show any change to an entry. The first is precise to the microsecond.
const MODIFIED_ATTRIBUTES: [&str; 2] = ["entrycsn", "modifytimestamp"];
/// The attribute in which the `ppolicy` overlay lists failed binds.
const FAILURE_TIME_ATTRIBUTE: &str = "pwdfailuretime";

/// The directory attribute from which each profile field is filled.
const PROFILE_ATTRIBUTES: [(&str, ProfileField); 7] = [
    ("givenname", ProfileField::FirstName),
    ("sn", ProfileField::LastName),
    ("displayname", ProfileField::DisplayName),
    ("mail", ProfileField::Email),
    ("mobile", ProfileField::Mobile),
    ("company", ProfileField::Company),
    ("department", ProfileField::Department),
];

/// A user, as a directory describes them.
pub struct LdapUserEntry {
    /// Identifies the entry across renames: the value of the server's `id_attribute`.
    pub id: String,
    pub dn: String,
    pub name: String,
    /// The user principal name (UPN), or empty if the entry has none or is not Active Directory's.
    pub principal_name: String,
    /// The security identifier, as in `S-1-5-21-1-2-3-1105`, or empty likewise.
    pub sid: String,
    /// The profile fields for which the directory has a value that Postern accepts.
    pub details: Vec<(ProfileField, String)>,
    /// The Postern groups to which the user's directory groups are mapped, in order of id.
    pub groups: Vec<Id<Group>>,
    /// Set if the entry has a mobile number that cannot be read as an international one.
    pub has_unusable_mobile: bool,
    /// The state when the entry was read. A full import does not ask for it.
    pub state: DirectoryAccountState,
    /// Set if OpenLDAP's password policy has locked the entry, so that it may refuse a right password.
    pub may_refuse_binds: bool,
    pub password_version: PasswordVersion,
}

/// Lists the attributes to ask for in a search for users.
pub(super) fn user_attributes(server: &LdapServer) -> Vec<&str> {
    let mut attributes: Vec<_> = PROFILE_ATTRIBUTES.iter().map(|(name, _)| *name).collect();
    attributes.extend([
        server.username_attribute(),
        server.id_attribute(),
        "memberof",
        LOCKED_TIME_ATTRIBUTE,
        FAILURE_TIME_ATTRIBUTE,
    ]);
    if server.preset == LdapPreset::ActiveDirectory {
        attributes.extend([PRINCIPAL_NAME_ATTRIBUTE, SID_ATTRIBUTE]);
    }
    attributes.extend(PASSWORD_SET_ATTRIBUTES);
    attributes.extend(MODIFIED_ATTRIBUTES);
    attributes
}

/// Any entry that a search returns.
pub(super) struct RawLdapEntry {
    pub dn: String,
    /// The values of each attribute, under its name in lower case.
    attributes: HashMap<String, Vec<Vec<u8>>>,
}

impl RawLdapEntry {
    /// Parses a SearchResultEntry (RFC 4511 section 4.5.2). ldap3 has a parser for this, but it
    /// panics on malformed input.
    pub fn parse(entry: ResultEntry) -> Option<Self> {
        let [dn, attribute_list] = entry.0.expect_constructed()?.try_into().ok()?;
        let mut attributes = HashMap::new();
        for attribute in attribute_list.expect_constructed()? {
            let [name, values] = attribute.expect_constructed()?.try_into().ok()?;
            let values = values.expect_constructed()?.into_iter();
            let values = values.map(StructureTag::expect_primitive).collect::<Option<_>>()?;
            attributes.insert(parse_text(name)?.to_lowercase(), values);
        }
        Some(Self { dn: parse_text(dn)?, attributes })
    }

    #[cfg(test)]
    pub fn for_test(attributes: &[(&str, &[u8])]) -> Self {
        let attributes =
            attributes.iter().map(|(name, value)| ((*name).into(), vec![value.to_vec()]));
        Self { dn: String::new(), attributes: attributes.collect() }
    }

    pub fn binary_values(&self, attribute: &str) -> &[Vec<u8>] {
        self.attributes.get(&attribute.to_lowercase()).map(Vec::as_slice).unwrap_or_default()
    }

    /// Returns those values of an attribute that are UTF-8.
    pub fn text_values(&self, attribute: &str) -> impl Iterator<Item = &str> + use<'_> {
        self.binary_values(attribute).iter().filter_map(|value| str::from_utf8(value).ok())
    }

    pub fn account_state(&self) -> DirectoryAccountState {
        DirectoryAccountState::of_entry(self, Timestamp::now())
    }

    /// Reads the entry as a user, with no groups yet. Returns `None` if it has no usable name.
    pub fn to_user(&self, server: &LdapServer) -> Result<Option<LdapUserEntry>, LdapError> {
        // A directory returns values in no fixed order. Taking the least makes the choice stable.
        let names = self.text_values(server.username_attribute());
        let Some(name) = names.filter(|name| is_usable_username(name)).min() else {
            return Ok(None);
        };
        let principal_name =
            self.text_values(PRINCIPAL_NAME_ATTRIBUTE).find(|it| is_usable_username(it));
        let sid = self.binary_values(SID_ATTRIBUTE).first().and_then(|sid| sid_to_text(sid));
        let details = self.profile_fields();
        let has_usable_mobile = details.iter().any(|(field, _)| *field == ProfileField::Mobile);
        Ok(Some(LdapUserEntry {
            id: self.unique_id(server)?,
            dn: self.dn.clone(),
            name: name.into(),
            principal_name: principal_name.unwrap_or_default().into(),
            sid: sid.unwrap_or_default(),
            details,
            groups: Vec::new(),
            has_unusable_mobile: self.attributes.contains_key("mobile") && !has_usable_mobile,
            state: self.account_state(),
            may_refuse_binds: self.attributes.contains_key(LOCKED_TIME_ATTRIBUTE),
            password_version: PasswordVersion {
                password_set: self.digest_of(&PASSWORD_SET_ATTRIBUTES),
                entry_modified: self.digest_of(&MODIFIED_ATTRIBUTES),
                lists_failures: self.attributes.contains_key(FAILURE_TIME_ATTRIBUTE),
            },
        }))
    }

    /// Returns a value that changes when any of these attributes does, or `None` if the entry has
    /// none of them.
    fn digest_of(&self, names: &[&str]) -> Option<u64> {
        let values: Vec<_> = names.iter().filter_map(|name| self.attributes.get(*name)).collect();
        if values.is_empty() {
            return None;
        }
        let mut hasher = DefaultHasher::new();
        values.hash(&mut hasher);
        Some(hasher.finish())
    }

    fn unique_id(&self, server: &LdapServer) -> Result<String, LdapError> {
        let attribute = server.id_attribute().to_lowercase();
        if attribute == "dn" {
            return Ok(normalize_dn(&self.dn));
        }
        match self.attributes.get(&attribute).map(Vec::as_slice) {
            Some([id]) => Ok(data_encoding::BASE64_NOPAD.encode(id)),
            // Falling back on the DN would give the user a second account, which has no token.
            _ => Err(LdapError::NoUniqueId { dn: self.dn.clone(), attribute }),
        }
    }

    /// Takes, for each profile field, the first value that is within the field's limits.
    fn profile_fields(&self) -> Vec<(ProfileField, String)> {
        let mut fields = Vec::new();
        for (attribute, field) in PROFILE_ATTRIBUTES {
            let rules = field.text_rules();
            let mut values =
                self.text_values(attribute).filter_map(|value| normalize_value(field, value));
            if let Some(value) = values.find(|value| rules.check(value).is_ok()) {
                fields.push((field, value));
            }
        }
        fields
    }
}

fn parse_text(element: StructureTag) -> Option<String> {
    String::from_utf8(element.expect_primitive()?).ok()
}

/// A SID is a revision, a count, a 48-bit authority and then 32-bit parts (MS-DTYP section 2.4.2).
fn sid_to_text(sid: &[u8]) -> Option<String> {
    let ([revision, _count, authority @ ..], parts) = sid.split_first_chunk::<8>()?;
    let authority = authority.iter().fold(0, |number, byte| number << 8 | u64::from(*byte));
    let mut text = format!("S-{revision}-{authority}");
    for part in parts.as_chunks::<4>().0 {
        text += &format!("-{}", u32::from_le_bytes(*part));
    }
    Some(text)
}

fn is_usable_username(name: &str) -> bool {
    (1..=MAX_USERNAME_BYTES).contains(&name.len()) && !name.contains(char::is_control)
}

fn normalize_value(field: ProfileField, value: &str) -> Option<String> {
    if field == ProfileField::Mobile {
        return normalize_mobile_number(value);
    }
    Some(value.trim().to_owned())
}
