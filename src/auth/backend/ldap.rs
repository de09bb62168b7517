//! Checks a directory user's password by binding as them.

use std::sync::Arc;

use tokio::sync::OwnedMutexGuard;

use super::{PasswordBackend, PasswordQuery, PasswordVerdict};
use crate::auth::directory::DirectoryLookup;
use crate::auth::{Auth, LoginRequest, ResolvedUser, access};
use crate::model::{Account, Id, LdapServer, Reason, RemoteServer, User};
use crate::remote::ldap::PooledLdapConnection;
use crate::store::Snapshot;

pub(in crate::auth) struct LdapBackend<'a> {
    auth: &'a Auth,
    server: Id<LdapServer>,
    user: Id<User>,
    /// The connection that found the entry, and so has just shown that it works. The bind takes it.
    connection: Option<PooledLdapConnection>,
    /// The account's turn. It is `None` only during [`Self::open`].
    _turn: Option<OwnedMutexGuard<()>>,
}

impl<'a> LdapBackend<'a> {
    /// Looks the name up in the directory, and then waits for the turn of the account it leads to.
    pub async fn open(
        auth: &'a Auth,
        server: Id<LdapServer>,
        user: &ResolvedUser<'_, '_>,
        request: &LoginRequest<'_>,
    ) -> Result<Self, Reason> {
        let lookup = DirectoryLookup::new(server, user);
        let found = auth.find_directory_user(&lookup, request.context.time).await?;
        let connection = Some(found.connection);
        let mut backend = Self { auth, server, user: found.user, connection, _turn: None };
        if backend.is_alias_that_chose_policy(&user.name, request) {
            return Err(Reason::NameDiffers);
        }
        backend._turn = Some(auth.remote_queues.take_turn(found.user.to_string()).await?);
        Ok(backend)
    }

    /// Returns true if the name decided which policy applies, and is not the account's own name.
    ///
    /// A directory may know one entry by several names. A user must not get another policy by
    /// choosing among them.
    fn is_alias_that_chose_policy(&self, name: &str, request: &LoginRequest<'_>) -> bool {
        let view = self.auth.store.view();
        let server = RemoteServer::Ldap(self.server);
        let is_own_name = view
            .get(self.user)
            .is_some_and(|user| server.username_key(&user.name) == server.username_key(name));
        !is_own_name && access::depends_on_username(&view, &request.context)
    }
}

impl PasswordBackend for LdapBackend<'_> {
    fn account(&self, view: &Snapshot) -> Option<Arc<Account>> {
        view.account_by_id(self.user).cloned()
    }

    async fn verify(&mut self, query: &PasswordQuery) -> Result<PasswordVerdict, Reason> {
        let remote = query.user.remote.as_ref().ok_or(Reason::UnknownUser)?;
        // One login makes at most one bind.
        let connection = self.connection.take().ok_or(Reason::RemoteUnavailable)?;
        match connection.verify_password(&remote.dn, query.first_candidate()).await {
            Ok(result) => Ok(query.remote_verdict(result)),
            Err(error) => Err(self.auth.report_outage(RemoteServer::Ldap(self.server), &error)),
        }
    }
}

impl Drop for LdapBackend<'_> {
    /// Hands the connection back if the login ended before the bind.
    fn drop(&mut self) {
        if let Some(connection) = self.connection.take() {
            connection.return_to_pool();
        }
    }
}
