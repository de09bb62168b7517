//! Keeps what Postern knows of a directory user up to date with their directory.
//!
//! A password login searches for the entry before it binds. A request with no password (a
//! certificate, a TACACS+ command, a session or a token) makes the same search by itself, so that
//! it too is refused once the entry is deleted, or its state keeps it out.

mod lookup;

use std::fmt::Display;

pub(super) use lookup::{DirectoryLookup, Freshness, due_before_login, due_for_policies};
use tracing::debug;

use super::{Auth, ResolvedUser, access};
use crate::model::{Id, LdapPreset, PasswordVersion, Reason, RemoteServer, Timestamp, User};
use crate::provision::logins::revocation::revoke_all_user_sessions;
use crate::provision::realms::deleted_users::refuses_entry;
use crate::provision::realms::directory::{
    SyncTrigger, find_user_for_entry, is_in_sync, release_principal_name,
    stale_holder_of_principal_name, sync_user,
};
use crate::remote::ldap::{DirectoryAccountState, LdapUserEntry, PooledLdapConnection};

/// A user whose entry has just been found, and whose record is up to date with it.
pub(super) struct DirectoryUser {
    pub user: Id<User>,
    pub connection: PooledLdapConnection,
    pub password_version: PasswordVersion,
    /// True if the directory has locked the entry for a while, and may refuse a right password.
    pub may_refuse_binds: bool,
    /// A bind will report whatever state is left here. Anything worse has been refused already.
    state: DirectoryAccountState,
}

impl Auth {
    /// Makes each lookup in turn. Afterwards each name leads to the account that its directory
    /// gives it.
    pub(super) async fn run_directory_lookups(
        &self,
        lookups: impl IntoIterator<Item = DirectoryLookup>,
        now: Timestamp,
    ) -> Result<(), Reason> {
        for lookup in lookups {
            match self.find_directory_user(&lookup, now).await {
                Ok(found) => {
                    self.admit_without_bind(&lookup, found)?;
                }
                Err(reason) if lookup.is_required || reason.is_outage() => return Err(reason),
                Err(_) => {}
            }
        }
        Ok(())
    }

    /// Makes sure that a user who logged in earlier is still in their directory, if they have one.
    ///
    /// If the directory refuses them, all of their sessions and tokens are revoked. An outage
    /// revokes nothing, and nor does a refusal that ends by itself.
    pub(super) async fn recheck_directory_user(
        &self,
        user_id: Id<User>,
        freshness: Freshness,
        now: Timestamp,
    ) -> Result<(), Reason> {
        let view = self.store.snapshot();
        let Some(account) = view.account_by_id(user_id) else {
            return Ok(());
        };
        let user = ResolvedUser::of_account(&view, &account.user.name, Some(account));
        let Some(lookup) = DirectoryLookup::if_due(&view, &user, freshness, now) else {
            return Ok(());
        };
        let found = self.find_directory_user(&lookup, now).await;
        let reason = match found.and_then(|found| self.admit_without_bind(&lookup, found)) {
            Ok(found) if found == user_id => return Ok(()),
            Ok(_) => Reason::EntryChanged,
            Err(reason @ (Reason::LockedOutInDirectory | Reason::OutsideLogonHours)) => {
                return Err(reason);
            }
            Err(reason) if reason.is_outage() => return Err(reason),
            Err(reason) => reason,
        };
        let revocation = self.store.write_async(move |transaction| {
            revoke_all_user_sessions(transaction, user_id).map_err(|_| Reason::Overloaded)
        });
        revocation.await?;
        Err(reason)
    }

    /// Ends a lookup that makes no bind, and checks that the request may go on with its user.
    fn admit_without_bind(
        &self,
        lookup: &DirectoryLookup,
        found: DirectoryUser,
    ) -> Result<Id<User>, Reason> {
        found.connection.return_to_pool();
        // The request will resolve its name again, among records of which some may be out of date.
        if lookup.has_domain
            && lookup
                .account(&self.store.view())
                .is_none_or(|account| account.user.id != found.user)
        {
            return Err(Reason::EntryChanged);
        }
        match self.refusal_without_bind(found.state) {
            Some(reason) if !lookup.precedes_password => Err(reason),
            _ => Ok(found.user),
        }
    }

    /// A stranger can cause a lockout. So, as with Postern's own locks, smart lockout lets the
    /// requests that involve no guess go on.
    fn refusal_without_bind(&self, state: DirectoryAccountState) -> Option<Reason> {
        if state == DirectoryAccountState::LockedOut
            && self.store.view().login_protection().smart_lockout
        {
            return None;
        }
        state.refusal()
    }

    /// Searches for a user's entry, and creates or updates their record to match it.
    pub(super) async fn find_directory_user(
        &self,
        lookup: &DirectoryLookup,
        now: Timestamp,
    ) -> Result<DirectoryUser, Reason> {
        let view = self.store.snapshot();
        let server = RemoteServer::Ldap(lookup.server);
        let settings = view.get(lookup.server).ok_or(Reason::UnknownRealm)?;
        let search =
            self.outbound.ldap.look_up_user(&view, settings, lookup.directory_name(&view)).await;
        let (entry, connection) = search.map_err(|error| self.report_outage(server, &error))?;

        let password_version =
            entry.as_ref().map(|entry| entry.password_version).unwrap_or_default();
        let may_refuse_binds = entry.as_ref().is_some_and(|entry| entry.may_refuse_binds);
        let state = entry.as_ref().map(|entry| entry.state).unwrap_or_default();
        let synced = self.sync_record(lookup, entry, now).await;
        let view = self.store.view();
        match synced {
            Ok(user) => {
                if let Some(account) = view.account_by_id(user) {
                    // Other requests may rely on this answer only if it would let them in.
                    let is_usable = self.refusal_without_bind(state).is_none();
                    account.lock_state().last_directory_lookup =
                        if is_usable { now } else { Timestamp::default() };
                }
                Ok(DirectoryUser { user, connection, password_version, may_refuse_binds, state })
            }
            Err(reason) => {
                debug!(reason = reason.code(), "the directory's entry gives no account");
                // Forgetting the last lookup makes every request for this name ask the directory
                // again.
                if let Some(account) = lookup.account(&view) {
                    account.lock_state().last_directory_lookup = Timestamp::default();
                }
                connection.return_to_pool();
                Err(reason)
            }
        }
    }

    /// Returns the id of the entry's record, after writing the record if it is new or out of date.
    async fn sync_record(
        &self,
        lookup: &DirectoryLookup,
        entry: Option<LdapUserEntry>,
        now: Timestamp,
    ) -> Result<Id<User>, Reason> {
        let entry = entry.ok_or(Reason::UnknownUser)?;
        if let Some(reason) = entry.state.refusal()
            && !entry.state.concerns_password()
        {
            return Err(reason);
        }
        let view = self.store.snapshot();
        if let Some(claims) = &lookup.claims
            && let Some(settings) = view.get(lookup.server)
            && settings.preset == LdapPreset::ActiveDirectory
        {
            claims.check(settings, &entry)?;
        }
        let server = RemoteServer::Ldap(lookup.server);
        let name = lookup.username.clone();
        let name_leads_elsewhere =
            stale_holder_of_principal_name(&view, server, &name, &entry).is_some();
        // `None` asks if the realm admits a user who has no record yet.
        let may_create_record =
            view.get(lookup.realm).is_none_or(|realm| access::realm_admits(realm, None));
        match find_user_for_entry(&view, server, &entry) {
            Some(user) if is_in_sync(user, &entry) && !name_leads_elsewhere => return Ok(user.id),
            None if !may_create_record => return Err(Reason::NotImported),
            None if refuses_entry(&view, server, &entry.id, &entry.name, now) => {
                return Err(Reason::RecordDeleted);
            }
            Some(_) | None => {}
        }
        let write = self.store.write_async(move |transaction| {
            // Only a full table refuses the record.
            release_principal_name(transaction, server, &name, &entry)
                .and_then(|()| sync_user(transaction, server, &entry, SyncTrigger::Login, now))
                .map_err(|_| Reason::Overloaded)
        });
        write.await?.ok_or(Reason::EntryChanged)
    }

    /// Records that a remote server did not answer, and returns the reason to give for that.
    pub(super) fn report_outage(&self, server: RemoteServer, error: &dyn Display) -> Reason {
        let view = self.store.view();
        let name = view.remote_server_name(server);
        self.outbound.record_outage(Reason::RemoteUnavailable, name, &error.to_string());
        Reason::RemoteUnavailable
    }
}
