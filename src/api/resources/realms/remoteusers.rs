//! Declares `/ldapusers/` and `/radiususers/`: the users whose passwords another server checks.
//!
//! Their records hold what that server does not, such as a token, a lock and extra groups.

use hyper::Uri;

use crate::api::resource::{
    BoolField, EXACT, ListField, PasswordField, SEARCH, SEARCH_OR_IN, TextRules, UriReference, at,
};
use crate::api::resources::users::user_fields::{self, UserResource};
use crate::model::{Group, Record, RemoteServer, User, UserKind};
use crate::provision::realms::deleted_users;
use crate::provision::users::save_by_kind;
use crate::store::Snapshot;

const GROUP_LIST: ListField<UriReference<Group>> =
    ListField(UriReference::to("usergroups"), Group::MAX_RECORDS);

pub fn declare_ldap_users() -> UserResource {
    let mut resource = declare(
        UserKind::Ldap,
        "GET",
        "Users of an LDAP directory. They are added by ldapservers/[id]/import, or by a login.",
    );
    resource
        .field(
            "dn",
            TextRules::with_max_chars(4096),
            "The DN that the user's entry had when Postern last saw it.",
        )
        .getter(|user| user.remote.as_ref().map(|remote| remote.dn.clone()).unwrap_or_default())
        .filterable(SEARCH);
    resource
        .field(
            "password",
            PasswordField::VERBATIM,
            "A new password, which Postern sets in the directory with the rights of bind_dn.",
        )
        .setter(|draft, password| draft.extra.password = Some(password));
    user_fields::add_recovery_fields(&mut resource);
    resource
}

pub fn declare_radius_users() -> UserResource {
    declare(
        UserKind::Radius,
        "GET POST",
        "Users of another RADIUS server. POST needs server_name or server_address.",
    )
}

/// Declares everything that LDAP and RADIUS users have in common.
fn declare(kind: UserKind, list_methods: &str, description: &'static str) -> UserResource {
    let mut resource = user_fields::new_resource(kind, list_methods, description);
    resource
        .field("username", TextRules::USERNAME, "The name to log in with. Case is ignored.")
        .stored_at(at!(name))
        .required()
        .create_only()
        .filterable(SEARCH_OR_IN)
        .indexed_by(|view, username| {
            view.remote_accounts_by_name(username).map(|account| account.user.clone()).collect()
        });
    resource
        .field("server_name", TextRules::with_max_chars(255), "The name of the user's server.")
        .getter_with_context(|context, user| {
            describe_server(context.view, user).unwrap_or_default().name
        })
        .setter(|draft, name| draft.extra.remote.server_name = name)
        .create_only()
        .filterable(SEARCH);
    resource
        .field(
            "server_address",
            TextRules::with_max_chars(255),
            "The DNS name or IP address of the user's server.",
        )
        .getter_with_context(|context, user| {
            describe_server(context.view, user).unwrap_or_default().host
        })
        .setter(|draft, address| draft.extra.remote.server_address = address)
        .create_only()
        .filterable(SEARCH);
    resource
        .field(
            "imported",
            BoolField,
            "This is false if a login created the record. A realm with imported_only refuses such \
             a user.",
        )
        .getter(|user| user.remote.as_ref().is_some_and(|remote| remote.imported))
        .setter(|draft, imported| draft.extra.remote.imported = Some(imported))
        .filterable(EXACT);
    resource
        .field("user_groups", GROUP_LIST, "All of the groups that the user is in.")
        .getter_with_context(|context, user| context.view.groups_for_user(user.id, context.now));
    resource
        .field(
            "extra_groups",
            GROUP_LIST,
            "Groups for the user to join, besides those that come from the server. It needs \
             change_usergroups.",
        )
        .getter(|user| {
            user.remote.as_ref().map(|remote| remote.manual_groups.clone()).unwrap_or_default()
        })
        .setter(|draft, groups| draft.extra.remote.groups = Some(groups));
    user_fields::add_common_fields(&mut resource);
    user_fields::add_usage_fields(&mut resource);
    user_fields::add_enable_secret_fields(&mut resource);

    resource.save = |writer, draft| {
        let permissions = writer.caller.permissions;
        let mut writer = writer.change_writer();
        save_by_kind::save_remote_user(&mut writer, permissions, draft.record, &draft.extra)
    };
    resource.delete = |writer, user| {
        deleted_users::delete_remote_user(writer.transaction, user, writer.context.now)
    };
    resource
}

/// A user's server, as the API shows it.
#[derive(Default)]
struct ServerDescription {
    name: String,
    host: String,
}

fn describe_server(view: &Snapshot, user: &User) -> Option<ServerDescription> {
    match user.remote_server()? {
        RemoteServer::Ldap(id) => {
            let server = view.get(id)?;
            let url: Uri = server.url.parse().ok()?;
            Some(ServerDescription { name: server.name.clone(), host: url.host()?.into() })
        }
        RemoteServer::Radius(id) => {
            let server = view.get(id)?;
            Some(ServerDescription { name: server.name.clone(), host: server.address.clone() })
        }
    }
}
