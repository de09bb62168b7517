//! `/ldapusers/` and `/radiususers/`.

use crate::api::resource::{
    BoolField, EXACT, ListField, PasswordField, SEARCH, SEARCH_OR_IN, TextRules, UriReference, at,
};
use crate::api::resources::users::user_fields::{self, Users};
use crate::model::{
    Group, PermissionArea, Permissions, RadiusServer, Record, RemoteServer, User, UserKind,
};
use crate::provision::realms::directory;
use crate::store::{Snapshot, ValidationError};

pub fn ldap() -> Users {
    let about = "Users of a directory. They come from ldapservers/[id]/import, or from a login.";
    let mut r = declare(Users::new(
        "ldapusers",
        PermissionArea::LdapUsers,
        "GET",
        "GET PATCH DELETE",
        about,
    ));
    r.partition = UserKind::Ldap.partition();
    r.field("dn", TextRules::with_max_chars(4096), "Where the entry was when it was last seen.")
        .getter(|user| user.remote.as_ref().map(|remote| remote.dn.clone()).unwrap_or_default())
        .filterable(SEARCH);
    r.field("password", PasswordField::VERBATIM, "Sets it in the directory, as bind_dn.")
        .setter(|d, password| d.extra.password = Some(password));
    user_fields::recovery(&mut r);
    r
}

pub fn radius() -> Users {
    let about = "Users of another RADIUS server. POST needs server_name or server_address.";
    let mut r = declare(Users::new(
        "radiususers",
        PermissionArea::RadiusUsers,
        "GET POST",
        "GET PATCH DELETE",
        about,
    ));
    r.partition = UserKind::Radius.partition();
    r
}

fn declare(mut r: Users) -> Users {
    r.field("username", TextRules::USERNAME, "Matched in any case.")
        .stored_at(at!(name))
        .required()
        .create_only()
        .filterable(SEARCH_OR_IN)
        .indexed_by(|view, name| {
            view.remote_accounts_by_name(name).map(|account| account.user.clone()).collect()
        });
    r.field("server_name", TextRules::with_max_chars(255), "Its server's name.")
        .getter_with_context(|scope, user| server(scope.view, user).0)
        .setter(|d, name| d.extra.remote.server_name = name)
        .create_only()
        .filterable(SEARCH);
    r.field("server_address", TextRules::with_max_chars(255), "Its server's host.")
        .getter_with_context(|scope, user| server(scope.view, user).1)
        .setter(|d, address| d.extra.remote.server_address = address)
        .create_only()
        .filterable(SEARCH);
    r.field(
        "imported",
        BoolField,
        "False for a record that a login made. A realm's imported_only refuses those.",
    )
    .getter(|user| user.remote.as_ref().is_some_and(|remote| remote.imported))
    .setter(|d, imported| d.extra.remote.imported = Some(imported))
    .filterable(EXACT);
    let groups = || ListField(UriReference::<Group>::to("usergroups"), Group::MAX_RECORDS);
    r.field("user_groups", groups(), "All of the user's groups.")
        .getter_with_context(|scope, user| scope.view.groups_for_user(user.id));
    r.field(
        "extra_groups",
        groups(),
        "Beyond those that the server gives. It needs change_usergroups.",
    )
    .getter(|user| {
        user.remote.as_ref().map(|remote| remote.manual_groups.clone()).unwrap_or_default()
    })
    .setter(|d, groups| d.extra.remote.groups = Some(groups));
    user_fields::common(&mut r);
    user_fields::usage(&mut r);
    r.save = |w, draft| {
        let (mut user, change) = (draft.record, &draft.extra.remote);
        if user.id.is_new() {
            let server = find_server(w.transaction, &change.server_name, &change.server_address)?;
            user.remote = directory::new_radius_user(server, &user.name, w.context.now).remote;
        }
        if let Some(remote) = &mut user.remote {
            remote.imported = change.imported.unwrap_or(remote.imported || user.id.is_new());
            if let Some(groups) =
                change.groups.clone().filter(|groups| *groups != remote.manual_groups)
            {
                if !w.caller.permissions.contains(Permissions::change(PermissionArea::Groups)) {
                    return Err(ValidationError::forbidden(
                        "This needs the permission change_usergroups.",
                    ));
                }
                remote.manual_groups = groups;
            }
        }
        w.change_writer().save_user(user, &draft.extra)
    };
    r
}

fn find_server<'a>(
    view: &'a Snapshot,
    name: &str,
    address: &str,
) -> Result<&'a RadiusServer, ValidationError> {
    let fits = |given: &str, own: &str| given.is_empty() || given.eq_ignore_ascii_case(own);
    let mut servers = view.table::<RadiusServer>().iter().filter(|server| {
        (!name.is_empty() || !address.is_empty())
            && fits(name, &server.name)
            && fits(address, &server.address)
    });
    let only = servers.next().filter(|_| servers.next().is_none());
    only.map(|server| &**server).ok_or_else(|| {
        ValidationError::for_field(
            "server_name",
            "This and server_address must name one of radiusservers.",
        )
    })
}

/// Its name and its host.
fn server(view: &Snapshot, user: &User) -> (String, String) {
    let host = |url: &str| url.parse::<hyper::Uri>().ok()?.host().map(str::to_owned);
    let found = user.remote_server().and_then(|server| match server {
        RemoteServer::Ldap(id) => {
            view.get(id).and_then(|server| Some((server.name.clone(), host(&server.url)?)))
        }
        RemoteServer::Radius(id) => {
            view.get(id).map(|server| (server.name.clone(), server.address.clone()))
        }
    });
    found.unwrap_or_default()
}
