//! The resources that a configuration file covers, and what is special about each.

use std::sync::LazyLock;

use serde_json::Value;

use crate::api::config::{Fields, Rank, Section, Sections};
use crate::api::field_spec::FieldSpec;
use crate::api::resource::{Managed, Resource};
use crate::api::resources::policies::radiusattributes;
use crate::api::resources::{
    accounting, certificates, logins, mfa, oauth, policies, realms, system, users,
};
use crate::model::{
    AccessRules, AttributeOwner, Client, Group, Id, LdapServer, MacGroup, MacMembership,
    Membership, Policy, RadiusClient, RadiusPolicy, RadiusServer, Record, ReplyAttribute,
    TacacsClient, TacacsPolicy, TacacsRule, User,
};
use crate::provision::policies::attributes::AttributeScopeChange;
use crate::provision::policies::clients;
use crate::store::{Snapshot, Transaction, ValidationError};

const BY_AGE: Rank = Rank::ByAge { tier: 0 };

pub static SECTIONS: LazyLock<Sections> = LazyLock::new(|| {
    let parts = [groups(), realms(), devices(), policies(), outside_servers(), settings()];
    Sections(parts.into_iter().flatten().collect())
});

fn plain<R: Record, X: Default + 'static>(resource: Resource<R, X>) -> Section {
    Section::new(Managed::new(resource))
}

fn groups() -> Vec<Section> {
    let user_groups = Managed::new(users::usergroups::declare()).without_field("users");
    vec![
        Section {
            has_permanent_record: true,
            rank: |_view, _id| BY_AGE,
            ..plain(users::passwordpolicies::declare())
        },
        plain(accounting::usageprofiles::declare()),
        Section {
            attributes: attributes(radiusattributes::of_group()),
            rank: |view, id| rank_of_group(view, AttributeOwner::Group(Id::new(id))),
            deletion_warning: |view, id| {
                let link = Id::<Group>::new(id).link();
                // A remote user's record names its groups, and a local user has memberships.
                let remote = view.table::<User>().linking_to(link).count();
                lost("members", remote + view.table::<Membership>().linking_to(link).count())
            },
            ..Section::new(user_groups)
        },
        Section {
            attributes: attributes(radiusattributes::of_mac_group()),
            rank: |view, id| rank_of_group(view, AttributeOwner::MacGroup(Id::new(id))),
            deletion_warning: |view, id| {
                let link = Id::<MacGroup>::new(id).link();
                lost("members", view.table::<MacMembership>().linking_to(link).count())
            },
            ..plain(policies::macs::groups())
        },
    ]
}

fn attributes(resource: Resource<ReplyAttribute, AttributeScopeChange>) -> Option<Box<Section>> {
    // The API shows a Wi-Fi key on a group, but a file that is kept in version control must not.
    let managed = Managed::new(resource).with_secret("attr_val", |attribute| {
        if attribute.is_secret() || attribute.is_wifi_key() { Some(&attribute.value) } else { None }
    });
    Some(Box::new(Section::new(managed)))
}

/// Where a user's groups have different VLANs or attributes, the oldest group has precedence.
fn rank_of_group(view: &Snapshot, group: AttributeOwner) -> Rank {
    if view.owner_reply(group).is_some() { BY_AGE } else { Rank::Unordered }
}

fn lost(what: &str, count: usize) -> Option<String> {
    (count > 0)
        .then(|| format!("Its list of {what} ({count}) is lost, and no file can restore it."))
}

fn realms() -> Vec<Section> {
    let ldap_servers = Managed::new(realms::ldapservers::declare())
        .with_secret("bind_password", |server| Some(&server.bind_password));
    let radius_servers = Managed::new(realms::radiusservers::declare())
        .with_secret("secret", |server| Some(&server.secret))
        .with_secret("secondary_secret", |server| Some(&server.secondary_secret));
    // A realm must not become local, and so admit local users, just because a line was left out.
    let realms = Managed::new(realms::realm::declare())
        .with_required_field("source")
        .with_reset(|realm| realm.server = None);
    vec![
        // An old file must not bring back an old revocation list.
        Section { kept_fields: &["crl"], ..plain(certificates::trustedcas::declare()) },
        Section { deletion_warning: lost_users::<LdapServer>, ..Section::new(ldap_servers) },
        Section { deletion_warning: lost_users::<RadiusServer>, ..Section::new(radius_servers) },
        Section {
            has_permanent_record: true,
            referenced_section: section_of_realm_server,
            ..Section::new(realms)
        },
    ]
}

fn lost_users<Server: Record>(view: &Snapshot, id: u32) -> Option<String> {
    lost("users", view.table::<User>().linking_to(Id::<Server>::new(id).link()).count())
}

fn section_of_realm_server(field: &FieldSpec, realm: &Fields) -> Option<&'static str> {
    if field.name != "server" {
        return None;
    }
    let source = realm.get("source").and_then(Value::as_str).unwrap_or_default();
    Some(if source.eq_ignore_ascii_case("radius") { "radiusservers" } else { "ldapservers" })
}

fn devices() -> Vec<Section> {
    let radius_clients = Managed::new(policies::radiusclients::declare())
        .with_secret("secret", |client| Some(&client.secret));
    let tacacs_clients = Managed::new(policies::tacplusclients::declare())
        .with_secret("secret", |client| Some(&client.secret));
    vec![
        Section {
            is_deleted_first: true,
            prepare: Some(move_client::<RadiusClient>),
            ..Section::new(radius_clients)
        },
        Section {
            is_deleted_first: true,
            prepare: Some(move_client::<TacacsClient>),
            ..Section::new(tacacs_clients)
        },
        plain(policies::conditions::device_groups()),
        plain(policies::conditions::time_ranges()),
    ]
}

/// Gives a client its new address early, so that its old one is free for any other.
fn move_client<C: Client>(
    transaction: &mut Transaction,
    id: u32,
    fields: &Fields,
) -> Result<(), ValidationError> {
    let text = fields.get("address").and_then(Value::as_str).unwrap_or_default();
    match text.parse() {
        Ok(address) => clients::move_unchecked(transaction, Id::<C>::new(id), address),
        // Writing the client will report this.
        Err(_) => Ok(()),
    }
}

fn policies() -> Vec<Section> {
    let radius_policies = Managed::new(policies::radiuspolicies::declare())
        .with_clients("radiusclients")
        .with_reset(|policy| {
            let default = RadiusPolicy::default();
            policy.access_rules = default.access_rules;
            policy.all_mac_devices = default.all_mac_devices;
            policy.mac_groups = default.mac_groups;
        });
    let tacacs_policies = Managed::new(policies::tacpluspolicies::declare())
        .with_clients("tacplusclients")
        .with_reset(|policy| policy.access_rules = AccessRules::EVERYONE);
    let rules = Managed::new(policies::tacplusrules::declare()).with_reset(|rule| {
        rule.all_policies = true;
        rule.policies.clear();
    });
    let oauth_clients = Managed::new(oauth::provider::clients())
        .with_reset(|client| client.access_rules = AccessRules::EVERYONE);
    vec![
        Section {
            attributes: attributes(radiusattributes::of_policy()),
            rank: rank_of_policy::<RadiusPolicy>,
            ..Section::new(radius_policies)
        },
        Section { rank: rank_of_policy::<TacacsPolicy>, ..Section::new(tacacs_policies) },
        Section { rank: rank_of_rule, ..Section::new(rules) },
        Section::new(oauth_clients),
    ]
}

fn rank_of_policy<P: Policy>(view: &Snapshot, id: u32) -> Rank {
    Rank::ByAge { tier: view.get(Id::<P>::new(id)).map_or(0, |policy| policy.priority()) }
}

/// Rules are consulted from the highest privilege level down, and those with no shell come last.
fn rank_of_rule(view: &Snapshot, id: u32) -> Rank {
    let level = view.get(Id::<TacacsRule>::new(id)).and_then(|rule| rule.privilege_level);
    Rank::ByAge { tier: level.map_or(u32::MAX, |level| u32::from(u8::MAX - level)) }
}

fn outside_servers() -> Vec<Section> {
    let smtp_servers = Managed::new(system::smtpservers::declare())
        .with_secret("authentication_password", |server| Some(&server.password));
    let ftp_servers = Managed::new(system::ftpservers::declare())
        .with_secret("password", |server| Some(&server.password));
    vec![
        Section {
            is_deleted_first: true,
            exclusive_flag: Some("default"),
            ..Section::new(smtp_servers)
        },
        Section { kept_fields: &["host_key"], ..Section::new(ftp_servers) },
        plain(system::logsettings::servers()),
    ]
}

fn settings() -> Vec<Section> {
    let tokens = Managed::new(mfa::tokensettings::declare())
        .with_secret("seed_passphrase", |settings| Some(&settings.seed_passphrase));
    let push = Managed::new(mfa::push::settings())
        .with_secret("authorization", |settings| Some(&settings.authorization));
    let sms = Managed::new(system::smsgateway::declare())
        .with_secret("secret", |gateway| Some(&gateway.secret))
        .with_secret("authorization", |gateway| Some(&gateway.authorization));
    let backups = Managed::new(system::schedules::backups())
        .with_secret("key", |settings| Some(&settings.key));
    vec![
        plain(logins::userlockoutpolicy::declare()),
        plain(logins::loginprotection::declare()),
        plain(logins::websettings::declare()),
        plain(system::externaladdress::declare()),
        Section::new(tokens),
        Section::new(push),
        // Adding a licence raises the quota.
        Section { kept_fields: &["quota"], ..Section::new(sms) },
        plain(system::logsettings::declare()),
        Section::new(backups),
        plain(system::snmp::general()),
        plain(certificates::scep::settings()),
        plain(oauth::provider::settings()),
        plain(accounting::sso::settings()),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::api::field_spec::FieldShape;

    #[test]
    fn every_field_that_cannot_be_read_is_known_to_be_a_secret() {
        for section in SECTIONS.iter() {
            for field in section.resource.fields() {
                let is_secret = section.resource.may_be_secret(field.name);
                let is_known = field.readable || is_secret || field.name == "template";
                assert!(is_known, "{}.{}", section.name(), field.name);
            }
        }
    }

    fn referenced_sections(shape: &FieldShape) -> Vec<&'static str> {
        match shape.without_nullable() {
            FieldShape::Uri(section) => vec![section],
            FieldShape::List { item, .. } => referenced_sections(item),
            FieldShape::Object(specs) => {
                specs.iter().flat_map(|spec| referenced_sections(&spec.shape)).collect()
            }
            _ => Vec::new(),
        }
    }

    #[test]
    fn each_section_refers_only_to_earlier_ones() {
        let mut earlier = Vec::new();
        for section in SECTIONS.iter() {
            for field in section.resource.fields() {
                for referenced in referenced_sections(&field.shape) {
                    assert!(earlier.contains(&referenced), "{}.{}", section.name(), field.name);
                }
            }
            earlier.push(section.name());
        }
    }

    #[test]
    fn every_page_of_settings_is_a_section() {
        use crate::api::endpoint::EndpointKind;
        for endpoint in crate::api::resources::ENDPOINTS.iter() {
            let spec = endpoint.spec();
            if spec.kind == EndpointKind::Singleton && spec.list_methods.len() > 1 {
                assert!(SECTIONS.find(spec.name()).is_some(), "{}", spec.path);
            }
        }
    }
}
