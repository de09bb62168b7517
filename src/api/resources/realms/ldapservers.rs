//! Declares `/ldapservers/`: the settings of LDAP directories. `ldap_actions` has the connection
//! test and the import.

use hyper::Uri;

use crate::api::resource::{
    BoolField, ChoiceField, EXACT, ListField, Nullable, NumberField, ObjectField, OutboundSecrets,
    Resource, SecretField, TextRules, TimestampField, UriReference, at,
};
use crate::api::resources::users::userfile::MISSING_USER_ACTION;
use crate::model::contact::TextError;
use crate::model::{GroupMapping, LdapPreset, LdapServer, PermissionArea, RemoteServer};
use crate::provision::realms::{self, server_groups};

const DN: TextRules = TextRules::with_max_chars(1024);
const URL: TextRules = TextRules::with_max_chars(300).with_format(check_url);
const FILTER: TextRules = TextRules::with_max_chars(4096).with_format(check_filter);
const ATTRIBUTE: TextRules = TextRules::with_max_chars(64).with_format(check_attribute_name);
const PRESET: ChoiceField<LdapPreset> = ChoiceField::new(&[
    ("openldap", LdapPreset::OpenLdap),
    ("active_directory", LdapPreset::ActiveDirectory),
]);

/// The filter parser is recursive, so deeper nesting could overflow the stack.
const MAX_FILTER_DEPTH: i32 = 24;
const MINUTES_PER_YEAR: u32 = 365 * 24 * 60;

pub fn declare() -> Resource<LdapServer> {
    let mut resource = Resource::<LdapServer>::new(
        "ldapservers",
        PermissionArea::Realms,
        "GET POST",
        "GET PUT PATCH DELETE",
        "LDAP directories, which check the passwords of a realm.",
    );
    resource
        .field("name", TextRules::with_max_chars(255), "The server's name, which must be unique.")
        .stored_at(at!(name))
        .unique_key()
        .filterable(EXACT);
    add_connection_fields(&mut resource);
    add_search_fields(&mut resource);
    add_group_fields(&mut resource);
    add_import_fields(&mut resource);

    resource.outbound_secrets = Some(OutboundSecrets {
        destination_fields: &["url", "secondary_url", "starttls", "certificate_authority"],
        secrets: |server| vec![("bind_password", &server.bind_password)],
    });
    resource.save = |writer, draft| {
        server_groups::check_ldap_server(
            writer.transaction,
            writer.caller.permissions,
            &draft.record,
        )?;
        realms::save_ldap_server(writer.transaction, draft.record, writer.context.now)
    };
    resource.delete = |writer, server| {
        realms::delete_remote_server(
            writer.transaction,
            RemoteServer::Ldap(server.id),
            writer.context.now,
        )
    };
    resource
}

fn add_connection_fields(resource: &mut Resource<LdapServer>) {
    resource
        .field("url", URL, "The directory's address, like ldaps://dc1.example.com.")
        .stored_at(at!(url))
        .required();
    resource
        .field("secondary_url", URL, "The address of a replica, which is tried if the first fails.")
        .stored_at(at!(secondary_url));
    resource
        .field(
            "starttls",
            BoolField,
            "Upgrade an ldap:// connection to TLS. No credentials are sent unless the server's \
             certificate is valid.",
        )
        .stored_at(at!(starttls));
    resource
        .field(
            "certificate_authority",
            Nullable(UriReference::to("trustedcas")),
            "The CA that issued the server's certificate. Leave it empty to trust the system's \
             CAs.",
        )
        .stored_at(at!(trusted_ca));
    resource
        .field("timeout_seconds", NumberField(1, 60), "The time to wait for each server.")
        .stored_at(at!(timeout_seconds));
}

fn add_search_fields(resource: &mut Resource<LdapServer>) {
    resource
        .field("base_dn", DN, "Postern searches for users below this DN.")
        .stored_at(at!(base_dn))
        .required();
    resource
        .field(
            "bind_dn",
            DN,
            "The account that Postern searches as. Leave it empty to search anonymously.",
        )
        .stored_at(at!(bind_dn));
    resource
        .field(
            "bind_password",
            SecretField(TextRules::with_max_chars(1024)),
            "The password of the account in bind_dn. It is required if you set one.",
        )
        .setter(|draft, password| draft.record.bind_password = password);
    resource
        .field(
            "preset",
            PRESET,
            "The type of directory. It supplies username_attribute, id_attribute, user_filter \
             and group_filter where you leave them empty.",
        )
        .stored_at(at!(preset));
    resource
        .field("username_attribute", ATTRIBUTE, "The attribute that holds the name users type.")
        .stored_at(at!(username_attribute));
    resource
        .field(
            "id_attribute",
            ATTRIBUTE,
            "An attribute that identifies an entry and never changes. Enter dn to use its DN.",
        )
        .stored_at(at!(id_attribute));
    resource
        .field("user_filter", FILTER, "Only the entries that match this LDAP filter can log in.")
        .stored_at(at!(user_filter));
}

fn add_group_fields(resource: &mut Resource<LdapServer>) {
    resource
        .field("group_filter", FILTER, "The entries that match this LDAP filter are groups. The active_directory preset does not use it.")
        .stored_at(at!(group_filter));
    resource
        .field(
            "group_base_dn",
            DN,
            "Postern searches for groups below this DN. Leave it empty to use base_dn. The \
            active_directory preset does not use it.",
        )
        .stored_at(at!(group_base_dn));
    resource
        .field(
            "groups",
            ListField(UriReference::to("usergroups"), 100),
            "Every user of this directory is put in these Postern groups. Changing them needs \
             change_usergroups.",
        )
        .stored_at(at!(groups));
    resource
        .field(
            "group_map",
            ListField(group_mapping(), 1000),
            "Puts the members of the directory's groups into Postern's groups. Changing it needs \
             change_usergroups.",
        )
        .stored_at(at!(group_map));
}

fn group_mapping() -> ObjectField<GroupMapping> {
    ObjectField::<GroupMapping>::new(|fields| {
        fields.field("dn", DN, "The DN of a group in the directory.").stored_at(at!(dn)).required();
        fields
            .field(
                "group",
                UriReference::to("usergroups"),
                "The Postern group that its members join, including those of nested groups.",
            )
            .stored_at(at!(group))
            .required();
    })
}

fn add_import_fields(resource: &mut Resource<LdapServer>) {
    resource
        .field(
            "import_filter",
            FILTER,
            "A full import takes only the users who also match this LDAP filter.",
        )
        .stored_at(at!(import_filter));
    resource
        .field(
            "import_minutes",
            NumberField(0, MINUTES_PER_YEAR),
            "Repeat the full import at this interval. Set 0 for no scheduled import.",
        )
        .stored_at(at!(import_minutes));
    resource
        .field(
            "missing_users",
            MISSING_USER_ACTION,
            "Chooses what happens to imported users whom a full import no longer finds.",
        )
        .stored_at(at!(missing_user_action));
    resource
        .field("last_import", Nullable(TimestampField), "The time when the last full import began.")
        .getter(|server| server.last_import.as_ref().map(|import| import.started_at));
    resource
        .field(
            "last_import_result",
            Nullable(TextRules::with_max_chars(4096)),
            "The result of the last full import.",
        )
        .getter(|server| server.last_import.as_ref().map(|import| import.outcome.clone()));
}

/// Checks for an LDAP URL that has a host, and no credentials or path.
fn check_url(text: &str) -> Result<(), TextError> {
    let has_ldap_scheme = text.starts_with("ldap://") || text.starts_with("ldaps://");
    if has_ldap_scheme
        && let Ok(url) = text.parse::<Uri>()
        && let Some(authority) = url.authority()
        && !authority.host().is_empty()
        && !authority.as_str().contains('@')
        && matches!(url.path(), "" | "/")
    {
        return Ok(());
    }
    Err(TextError::InvalidFormat("This must be like ldaps://host or ldap://host:389."))
}

fn check_filter(text: &str) -> Result<(), TextError> {
    // The depth must be checked before the parser sees the text.
    if nesting_depth(text) <= MAX_FILTER_DEPTH
        && text.starts_with('(')
        && ldap3::parse_filter(text).is_ok()
    {
        return Ok(());
    }
    Err(TextError::InvalidFormat("This must be an LDAP filter, in parentheses, at most 24 deep."))
}

/// Returns the greatest number of parentheses that are open at once.
fn nesting_depth(filter: &str) -> i32 {
    let mut depth = 0;
    let mut max_depth = 0;
    for character in filter.chars() {
        match character {
            '(' => depth += 1,
            ')' => depth -= 1,
            _ => {}
        }
        max_depth = max_depth.max(depth);
    }
    max_depth
}

/// Checks for a letter that is followed by letters, digits and hyphens.
fn check_attribute_name(text: &str) -> Result<(), TextError> {
    if text.starts_with(|first: char| first.is_ascii_alphabetic())
        && text.chars().all(|character| character.is_ascii_alphanumeric() || character == '-')
    {
        return Ok(());
    }
    Err(TextError::InvalidFormat("This must be the name of an attribute."))
}
