//! Parses a directory's entries, and turns a user's entry into the values that Postern keeps.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};

use ldap3::ResultEntry;
use ldap3::asn1::StructureTag;

use super::LdapError;
use crate::model::{Group, Id, LdapServer, PasswordVersion, ProfileField, normalize_dn};

/// A longer name would not fit in the RADIUS User-Name attribute.
const MAX_USERNAME_BYTES: usize = 253;

/// The attribute in which OpenLDAP's `ppolicy` overlay keeps the time of a lock.
const LOCKED_TIME_ATTRIBUTE: &str = "pwdaccountlockedtime";
/// A lock that never ends by itself has a time in this year, usually `000001010000Z`. Only such a
/// lock counts as locking the user. Any other can come from a stranger's wrong guesses, so it is
/// left to the directory, which refuses binds while it lasts.
const PERMANENT_LOCK_YEAR: &str = "0000";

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
    /// The profile fields for which the directory has a value that Postern accepts.
    pub details: Vec<(ProfileField, String)>,
    /// The Postern groups to which the user's directory groups are mapped, in order of id.
    pub groups: Vec<Id<Group>>,
    /// Set if OpenLDAP's password policy has locked the entry until an administrator unlocks it.
    pub is_locked: bool,
    /// Set if that policy has locked the entry at all, so that a right password may be refused.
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

    /// Returns those values of an attribute that are UTF-8.
    pub fn text_values(&self, attribute: &str) -> impl Iterator<Item = &str> + use<'_> {
        let values = self.attributes.get(&attribute.to_lowercase());
        values.into_iter().flatten().filter_map(|value| str::from_utf8(value).ok())
    }

    /// Reads the entry as a user, with no groups yet. Returns `None` if it has no usable name.
    pub fn to_user(&self, server: &LdapServer) -> Result<Option<LdapUserEntry>, LdapError> {
        // A directory returns values in no fixed order. Taking the least makes the choice stable.
        let names = self.text_values(server.username_attribute());
        let Some(name) = names.filter(|name| is_usable_username(name)).min() else {
            return Ok(None);
        };
        let mut lock_times = self.text_values(LOCKED_TIME_ATTRIBUTE);
        Ok(Some(LdapUserEntry {
            id: self.unique_id(server)?,
            dn: self.dn.clone(),
            name: name.into(),
            details: self.profile_fields(),
            groups: Vec::new(),
            is_locked: lock_times.any(|time| time.starts_with(PERMANENT_LOCK_YEAR)),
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
            let mut values = self.text_values(attribute).map(|value| normalize_value(field, value));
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

fn is_usable_username(name: &str) -> bool {
    (1..=MAX_USERNAME_BYTES).contains(&name.len()) && !name.contains(char::is_control)
}

/// Trims a value. Also rewrites a mobile number from a directory's `+44 7700 900123` to Postern's
/// `+44-7700900123`.
fn normalize_value(field: ProfileField, value: &str) -> String {
    let value = value.trim();
    if field == ProfileField::Mobile
        && let Some((country_code, number)) = value.split_once([' ', '-'])
    {
        return format!("{country_code}-{}", number.replace([' ', '-', '(', ')'], ""));
    }
    value.to_owned()
}
