//! Saves realms and the settings of LDAP servers.

use crate::crypto::Secret;
use crate::model::{Id, LdapServer, Realm, RemoteServer, Timestamp};
use crate::store::{Transaction, ValidationError};

/// The kind of server that checks a realm's passwords.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum RealmSource {
    Local,
    Ldap,
    Radius,
}

impl RealmSource {
    pub fn for_server(server: Option<RemoteServer>) -> Self {
        match server {
            None => Self::Local,
            Some(RemoteServer::Ldap(_)) => Self::Ldap,
            Some(RemoteServer::Radius(_)) => Self::Radius,
        }
    }
}

/// What a request says about a realm's server.
#[derive(Clone, Copy)]
pub enum RealmServerChange {
    NotMentioned,
    Remove,
    Set(RemoteServer),
}

/// Applies `server_change` to a realm, and stores it. `realm.server` must still be the old server.
///
/// `source` is the source that the request states, if any. The server must agree with it.
pub fn save_realm(
    transaction: &mut Transaction,
    realm: Realm,
    source: Option<RealmSource>,
    server_change: RealmServerChange,
) -> Result<Id<Realm>, ValidationError> {
    let server = match server_change {
        RealmServerChange::NotMentioned if source == Some(RealmSource::Local) => None,
        RealmServerChange::NotMentioned => realm.server,
        RealmServerChange::Remove => None,
        RealmServerChange::Set(server) => Some(server),
    };
    // A realm without a server lets local users in. A remote realm may become local only if the
    // request says so, and never just because its server was cleared.
    let expected_source = source.unwrap_or(RealmSource::for_server(server.or(realm.server)));
    if RealmSource::for_server(server) != expected_source {
        let message = "This must be a server of the kind in source, or null for local.";
        return Err(ValidationError::for_field("server", message));
    }
    if realm.id == Id::FIRST && server.is_some() {
        return Err(ValidationError::for_field("source", "The first realm is always local."));
    }
    transaction.put(Realm { server, ..realm })
}

/// Stores an LDAP server's settings. A bind DN needs a password. If there is no bind DN, the
/// password is discarded.
pub fn save_ldap_server(
    transaction: &mut Transaction,
    mut server: LdapServer,
    now: Timestamp,
) -> Result<Id<LdapServer>, ValidationError> {
    if server.bind_dn.is_empty() {
        server.bind_password = Secret::default();
    } else if server.bind_password.expose().is_empty() {
        return Err(ValidationError::for_field("bind_password", "This is required with bind_dn."));
    }
    server.modified_at = now;
    transaction.put(server)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::provision::test_support::ExpectedResult::{self, Accepted, InvalidField};
    use crate::provision::test_support::{NOW, assert_result, run_case};

    const DIRECTORY: RemoteServer = RemoteServer::Ldap(Id::FIRST);

    #[test]
    fn a_remote_realm_becomes_local_only_on_request() {
        use RealmServerChange::{NotMentioned, Remove, Set};
        use RealmSource::{Local, Radius};
        struct Case {
            name: &'static str,
            source: Option<RealmSource>,
            server: RealmServerChange,
            expected: ExpectedResult,
        }
        #[rustfmt::skip]
        let cases = [
            Case { name: "no change", source: None, server: NotMentioned, expected: Accepted },
            Case { name: "made local", source: Some(Local), server: NotMentioned, expected: Accepted },
            Case { name: "server cleared", source: None, server: Remove, expected: InvalidField("server") },
            Case { name: "local with a server", source: Some(Local), server: Set(DIRECTORY), expected: InvalidField("server") },
            Case { name: "wrong kind", source: Some(Radius), server: NotMentioned, expected: InvalidField("server") },
        ];
        for case in cases {
            run_case(case.name, |installation| {
                installation.put(LdapServer { name: "directory".into(), ..Default::default() });
                let realm =
                    Realm { name: "corp".into(), server: Some(DIRECTORY), ..Default::default() };
                let result = save_realm(installation.transaction, realm, case.source, case.server);
                assert_result(case.name, result, case.expected);
            });
        }
    }

    #[test]
    fn a_bind_dn_needs_a_password() {
        run_case("no password", |installation| {
            let server = LdapServer { bind_dn: "cn=postern".into(), ..Default::default() };
            let result = save_ldap_server(installation.transaction, server, NOW);
            assert_result("no password", result, InvalidField("bind_password"));
        });
    }
}
