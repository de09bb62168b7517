//! `/ldapusers/` and `/radiususers/`.

use super::users::{self, Users};
use crate::api::resource::{EXACT, Flag, List, SEARCH, SEARCH_IN, Text, Typed, Uri, at};
use crate::model::{Area, Group, Permissions, RadiusServer, Record, Server, User};
use crate::provision::directory;
use crate::store::{Invalid, Snapshot};

pub fn ldap() -> Users {
    let about = "Users of a directory. They come from ldapservers/[id]/import, or from a login.";
    let mut r = declare(Users::new("ldapusers", Area::LdapUsers, "GET", "GET PATCH DELETE", about));
    r.part = User::LDAP;
    r.field("dn", Text::max(4096), "Where the entry was when it was last seen.")
        .get(|user| user.remote.as_ref().map(|remote| remote.dn.clone()).unwrap_or_default())
        .filter(SEARCH);
    r.field("password", Typed::AS_IS, "Sets it in the directory, as bind_dn.")
        .set(|d, password| d.extra.password = Some(password));
    users::recovery(&mut r);
    r
}

pub fn radius() -> Users {
    let about = "Users of another RADIUS server. POST needs server_name or server_address.";
    let mut r = declare(Users::new(
        "radiususers",
        Area::RadiusUsers,
        "GET POST",
        "GET PATCH DELETE",
        about,
    ));
    r.part = User::RADIUS;
    r
}

fn declare(mut r: Users) -> Users {
    r.field("username", Text::USERNAME, "Matched in any case.")
        .stored(at!(name))
        .required()
        .create_only()
        .filter(SEARCH_IN)
        .index(|view, name| {
            view.remote_accounts(name).map(|account| account.user.clone()).collect()
        });
    r.field("server_name", Text::max(255), "Its server's name.")
        .join(|scope, user| server(scope.view, user).0)
        .set(|d, name| d.extra.remote.server_name = name)
        .create_only()
        .filter(SEARCH);
    r.field("server_address", Text::max(255), "Its server's host.")
        .join(|scope, user| server(scope.view, user).1)
        .set(|d, address| d.extra.remote.server_address = address)
        .create_only()
        .filter(SEARCH);
    r.field(
        "imported",
        Flag,
        "False for a record that a login made. A realm's imported_only refuses those.",
    )
    .get(|user| user.remote.as_ref().is_some_and(|remote| remote.imported))
    .set(|d, imported| d.extra.remote.imported = Some(imported))
    .filter(EXACT);
    let groups = || List(Uri::<Group>::to("usergroups"), Group::LIMIT);
    r.field("user_groups", groups(), "All of the user's groups.")
        .join(|scope, user| scope.view.groups_of(user.id));
    r.field(
        "extra_groups",
        groups(),
        "Beyond those that the server gives. It needs change_usergroups.",
    )
    .get(|user| user.remote.as_ref().map(|remote| remote.own_groups.clone()).unwrap_or_default())
    .set(|d, groups| d.extra.remote.groups = Some(groups));
    users::common(&mut r);
    users::usage(&mut r);
    r.save = |w, draft| {
        let (mut user, change) = (draft.record, &draft.extra.remote);
        if user.id.is_new() {
            let server = find_server(w.transaction, &change.server_name, &change.server_address)?;
            user.remote = directory::radius_user(server, &user.name, w.context.now).remote;
        }
        if let Some(remote) = &mut user.remote {
            remote.imported = change.imported.unwrap_or(remote.imported || user.id.is_new());
            if let Some(groups) =
                change.groups.clone().filter(|groups| *groups != remote.own_groups)
            {
                if !w.caller.permissions.covers(Permissions::change(Area::Groups)) {
                    return Err(Invalid::forbidden("This needs the permission change_usergroups."));
                }
                remote.own_groups = groups;
            }
        }
        w.saving().save(user, &draft.extra)
    };
    r
}

fn find_server<'a>(
    view: &'a Snapshot,
    name: &str,
    address: &str,
) -> Result<&'a RadiusServer, Invalid> {
    let fits = |given: &str, own: &str| given.is_empty() || given.eq_ignore_ascii_case(own);
    let mut servers = view.table::<RadiusServer>().iter().filter(|server| {
        (!name.is_empty() || !address.is_empty())
            && fits(name, &server.name)
            && fits(address, &server.address)
    });
    let only = servers.next().filter(|_| servers.next().is_none());
    only.map(|server| &**server).ok_or_else(|| {
        Invalid::field("server_name", "This and server_address must name one of radiusservers.")
    })
}

/// Its name and its host.
fn server(view: &Snapshot, user: &User) -> (String, String) {
    let host = |url: &str| url.parse::<hyper::Uri>().ok()?.host().map(str::to_owned);
    let found = user.server().and_then(|server| match server {
        Server::Ldap(id) => {
            view.get(id).and_then(|server| Some((server.name.clone(), host(&server.url)?)))
        }
        Server::Radius(id) => {
            view.get(id).map(|server| (server.name.clone(), server.address.clone()))
        }
    });
    found.unwrap_or_default()
}
