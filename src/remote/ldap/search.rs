//! Searches for users and their groups.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use ldap3::controls::{Control, ControlType, PagedResults};
use ldap3::{Ldap, ResultEntry, Scope, ldap_escape};

use crate::model::{Group, Id, LdapServer, ProfileField, normalize_dn};

const PAGE: i32 = 500;
const PAGE_TIME: Duration = Duration::from_secs(60);
const MAX_PAGES: usize = 20_000;
const MAX_ENTRIES: usize = 1_000_000;
const MAX_NESTING: usize = 16;
/// Of one user.
const MAX_GROUPS: usize = 5000;

/// The attribute in which OpenLDAP's `ppolicy` overlay keeps the time of a lock.
const LOCKED_TIME: &str = "pwdaccountlockedtime";
/// A lock that never ends by itself has a time in this year, usually `000001010000Z`. Any other
/// lock can come from a stranger's wrong guesses, so it stops only binds.
const PERMANENT_LOCK_YEAR: &str = "0000";

const DETAILS: [(&str, ProfileField); 7] = [
    ("givenname", ProfileField::FirstName),
    ("sn", ProfileField::LastName),
    ("displayname", ProfileField::DisplayName),
    ("mail", ProfileField::Email),
    ("mobile", ProfileField::Mobile),
    ("company", ProfileField::Company),
    ("department", ProfileField::Department),
];

pub struct LdapUserEntry {
    pub id: String,
    pub dn: String,
    pub name: String,
    /// Those that Postern's fields can hold.
    pub details: Vec<(ProfileField, String)>,
    /// In order of id.
    pub groups: Vec<Id<Group>>,
    /// Whether OpenLDAP's password policy has locked the entry until an administrator unlocks it.
    pub is_locked: bool,
}

/// Attribute names are in lower case.
struct RawLdapEntry {
    dn: String,
    attributes: HashMap<String, Vec<Vec<u8>>>,
}

pub(super) async fn base(mut ldap: Ldap, server: Arc<LdapServer>) -> Result<(), String> {
    let found = ldap.search(&server.base_dn, Scope::Base, "(objectClass=*)", ["1.1"]).await;
    found
        .and_then(|found| found.success())
        .map(drop)
        .map_err(|error| format!("cannot read base_dn: {error}"))
}

/// A name that several entries have is nobody's.
pub(super) async fn one(
    ldap: &mut Ldap,
    server: &LdapServer,
    name: &str,
) -> Result<Option<LdapUserEntry>, String> {
    let filter = format!(
        "(&({}={}){})",
        server.username_attribute(),
        ldap_escape(name),
        server.user_filter()
    );
    let found = search(ldap, &server.base_dn, &filter, &user_attributes(server)).await?;
    let [user] = found.as_slice() else { return Ok(None) };
    let Some(mut entry) = user.entry(server)? else { return Ok(None) };
    let (mut groups, mut members) = (HashSet::new(), vec![entry.dn.clone()]);
    let mut by_name = format!("(memberUid={})", ldap_escape(&entry.name));
    let mut parents: Vec<_> = user.texts("memberof").map(str::to_owned).collect();
    for _ in 0..if server.group_map.is_empty() { 0 } else { MAX_NESTING } {
        let has = |dn: &String| format!("(member={0})(uniqueMember={0})", ldap_escape(dn));
        let any: String = members.iter().map(has).chain([std::mem::take(&mut by_name)]).collect();
        let filter = format!("(&{}(|{any}))", server.group_filter());
        let found = search(ldap, server.group_base_dn(), &filter, &["1.1"]).await?;
        parents.extend(found.into_iter().map(|group| group.dn));
        members = parents.drain(..).filter(|dn| groups.insert(normalize_dn(dn))).collect();
        if groups.len() > MAX_GROUPS {
            return Err(format!("{} is in more than {MAX_GROUPS} groups", entry.dn));
        } else if members.is_empty() {
            break;
        }
    }
    entry.groups = server.mapped_groups(|dn| groups.contains(dn));
    Ok(Some(entry))
}

pub(super) async fn all(
    ldap: &mut Ldap,
    server: &LdapServer,
) -> Result<Vec<LdapUserEntry>, String> {
    let filter = format!(
        "(&({}=*){}{})",
        server.username_attribute(),
        server.user_filter(),
        server.import_filter
    );
    let users = search(ldap, &server.base_dn, &filter, &user_attributes(server)).await?;
    // The groups that each DN, or each memberUid, is directly in.
    let mut parents = HashMap::<String, Vec<String>>::new();
    if !server.group_map.is_empty() {
        let attributes = ["member", "uniquemember", "memberuid", "memberof"];
        let groups =
            search(ldap, server.group_base_dn(), server.group_filter(), &attributes).await?;
        for found in groups.iter().chain(&users) {
            let own = normalize_dn(&found.dn);
            let members =
                found.texts("member").chain(found.texts("uniquemember")).map(normalize_dn);
            for member in members.chain(found.texts("memberuid").map(|name| format!(":{name}"))) {
                parents.entry(member).or_default().push(own.clone());
            }
            parents.entry(own).or_default().extend(found.texts("memberof").map(normalize_dn));
        }
    }
    let mut entries = Vec::new();
    for user in users {
        let Some(mut entry) = user.entry(server)? else { continue };
        let own = [normalize_dn(&entry.dn), format!(":{}", entry.name)];
        let (mut groups, mut members): (HashSet<&str>, Vec<_>) =
            (HashSet::new(), own.iter().collect());
        for _ in 0..MAX_NESTING {
            let above = members.into_iter().filter_map(|member| parents.get(member)).flatten();
            members = above.filter(|dn| groups.insert(dn)).collect();
        }
        entry.groups = server.mapped_groups(|dn| groups.contains(dn));
        entries.push(entry);
    }
    Ok(entries)
}

fn user_attributes(server: &LdapServer) -> Vec<&str> {
    let own = [server.username_attribute(), server.id_attribute(), "memberof", LOCKED_TIME];
    DETAILS.iter().map(|(name, _)| *name).chain(own).collect()
}

/// In pages (RFC 2696). One that ends in anything but success fails the whole. Referrals are not
/// followed.
async fn search(
    ldap: &mut Ldap,
    base: &str,
    filter: &str,
    attributes: &[&str],
) -> Result<Vec<RawLdapEntry>, String> {
    let (mut all, mut cookie) = (Vec::new(), Vec::new());
    for _ in 0..MAX_PAGES {
        let page = ldap.with_controls(PagedResults { size: PAGE, cookie }).with_timeout(PAGE_TIME);
        let page = page.search(base, Scope::Subtree, filter, attributes).await;
        let (found, result) =
            page.and_then(|page| page.success()).map_err(|error| error.to_string())?;
        for entry in found {
            all.push(RawLdapEntry::read(entry).ok_or("it sent a malformed entry")?);
        }
        if all.len() > MAX_ENTRIES {
            return Err(format!("the search finds more than {MAX_ENTRIES} entries"));
        }
        let next = result.ctrls.iter().find_map(|control| match control {
            Control(Some(ControlType::PagedResults), raw) => Some(next_cookie(raw.val.as_deref())),
            _ => None,
        });
        cookie = next.unwrap_or(Some(Vec::new())).ok_or("it sent a malformed page")?;
        if cookie.is_empty() {
            return Ok(all);
        }
    }
    Err(format!("the search has more than {MAX_PAGES} pages"))
}

// ldap3's own readers of these two panic on what is malformed.
fn next_cookie(value: Option<&[u8]>) -> Option<Vec<u8>> {
    ldap3::asn1::parse_tag(value?).ok()?.1.expect_constructed()?.pop()?.expect_primitive()
}

impl RawLdapEntry {
    fn read(entry: ResultEntry) -> Option<Self> {
        let [dn, list] = entry.0.expect_constructed()?.try_into().ok()?;
        let attribute = |pair: ldap3::asn1::StructureTag| {
            let [name, values] = pair.expect_constructed()?.try_into().ok()?;
            let values =
                values.expect_constructed()?.into_iter().map(|value| value.expect_primitive());
            Some((
                String::from_utf8(name.expect_primitive()?).ok()?.to_lowercase(),
                values.collect::<Option<_>>()?,
            ))
        };
        let attributes =
            list.expect_constructed()?.into_iter().map(attribute).collect::<Option<_>>()?;
        Some(Self { dn: String::from_utf8(dn.expect_primitive()?).ok()?, attributes })
    }

    fn texts(&self, name: &str) -> impl Iterator<Item = &str> + use<'_> {
        let values = self.attributes.get(&name.to_lowercase());
        values.into_iter().flatten().filter_map(|value| str::from_utf8(value).ok())
    }

    /// `None` if it has no usable name.
    fn entry(&self, server: &LdapServer) -> Result<Option<LdapUserEntry>, String> {
        let usable =
            |name: &&str| (1..=253).contains(&name.len()) && !name.contains(char::is_control);
        let Some(name) = self.texts(server.username_attribute()).filter(usable).min() else {
            return Ok(None);
        };
        let id = match server.id_attribute().to_lowercase().as_str() {
            "dn" => normalize_dn(&self.dn),
            // To fall back on the DN would make a second account, with no token.
            attribute => match self.attributes.get(attribute).map(Vec::as_slice) {
                Some([id]) => data_encoding::BASE64_NOPAD.encode(id),
                _ => {
                    return Err(format!("{} has no single {attribute}; set id_attribute", self.dn));
                }
            },
        };
        let detail = |&(attribute, detail): &(&str, ProfileField)| {
            // Directories write +44 7700 900123.
            let tidy = |text: &str| match text.trim().split_once([' ', '-']) {
                Some((country, rest)) if detail == ProfileField::Mobile => {
                    format!("{country}-{}", rest.replace([' ', '-', '(', ')'], ""))
                }
                _ => text.trim().to_owned(),
            };
            self.texts(attribute)
                .map(tidy)
                .find(|text| detail.api_name_and_limits().1.validate(text).is_ok())
                .map(|text| (detail, text))
        };
        let details = DETAILS.iter().filter_map(detail).collect();
        Ok(Some(LdapUserEntry {
            id,
            dn: self.dn.clone(),
            name: name.into(),
            details,
            groups: Vec::new(),
            is_locked: self.texts(LOCKED_TIME).any(|time| time.starts_with(PERMANENT_LOCK_YEAR)),
        }))
    }
}
