//! Keeps what Postern knows of a directory user up to date with their directory.
//!
//! A password login searches for the entry before it binds. A request with no password (a
//! certificate, a TACACS+ command, a session or a token) makes the same search by itself, so that
//! it too is refused once the entry is deleted, or its state keeps it out.

use std::fmt::Display;

use tracing::debug;

use super::access::{self, CertificateClaims, DomainRealm, Identified, Identity};
use super::{Auth, Credentials, LoginRequest, RequestContext, Requester, ResolvedUser};
use crate::model::{
    Id, LdapPreset, LdapServer, PasswordVersion, Realm, Reason, RemoteServer, Timestamp, User,
    UsernameFormat, normalize_username,
};
use crate::provision::logins::revocation::revoke_all_user_sessions;
use crate::provision::realms::deleted_users::refuses_entry;
use crate::provision::realms::directory::{
    SyncTrigger, find_user_for_entry, is_in_sync, release_principal_name,
    stale_holder_of_principal_name, sync_user,
};
use crate::remote::ldap::{
    DirectoryAccountState, DirectoryName, LdapUserEntry, PooledLdapConnection,
};
use crate::store::Snapshot;

/// How long a request with no password relies on what the directory last said.
const RECENT_SECONDS: u64 = 60;

/// How new the directory's last word on a user must be.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Freshness {
    /// Ask the directory now. This is for what starts or extends access: a login or a refresh.
    Now,
    /// An answer from the last [`RECENT_SECONDS`] will do. This is for frequent requests.
    Recent,
}

/// A name to look up in a directory.
pub(super) struct DirectoryLookup {
    pub server: Id<LdapServer>,
    realm: Id<Realm>,
    pub username: String,
    /// True if `username` is a UPN or `DOMAIN\name`.
    has_domain: bool,
    /// What the entry must bear out, if the name is from a certificate.
    claims: Option<CertificateClaims>,
    /// If this is false and the directory does not have the name, the request goes on to other
    /// realms. If it is true, the request is refused.
    is_required: bool,
}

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

impl DirectoryLookup {
    pub fn new(server: Id<LdapServer>, user: &ResolvedUser<'_, '_>) -> Self {
        Self {
            server,
            realm: user.realm,
            username: user.name.to_string(),
            has_domain: user.has_domain,
            claims: None,
            is_required: true,
        }
    }

    /// Returns the lookup that a login by certificate needs. It involves no bind, so the directory
    /// must be asked if it still has the user.
    pub fn for_certificate(
        view: &Snapshot,
        request: &LoginRequest<'_>,
        identified: &Identified<'_, '_>,
    ) -> Option<Self> {
        let Credentials::Certificate(chain) = &request.credentials else {
            return None;
        };
        let lookup = Self::if_due(view, &identified.user, Freshness::Now, request.context.time)?;
        Some(Self {
            claims: access::claims_in_certificate(view, &identified.policy, chain),
            ..lookup
        })
    }

    fn directory_name(&self, view: &Snapshot) -> DirectoryName<'_> {
        let name = self.username.as_str();
        if !self.has_domain {
            return DirectoryName::Account(name);
        }
        if let Some(qualified) = UsernameFormat::Backslash.split(name) {
            return DirectoryName::Windows { domain: qualified.realm, account: qualified.username };
        }
        let domain = DomainRealm::find(view, self.realm);
        let implied_account = domain.and_then(|domain| domain.implied_account_name(name));
        DirectoryName::Principal { name, implied_account }
    }

    /// Returns a lookup if the user is in a directory, and its last word is not new enough.
    pub fn if_due(
        view: &Snapshot,
        user: &ResolvedUser<'_, '_>,
        freshness: Freshness,
        now: Timestamp,
    ) -> Option<Self> {
        let Some(RemoteServer::Ldap(server)) = user.server else {
            return None;
        };
        if freshness == Freshness::Recent
            && let Some(account) = user.account
            && (!user.has_domain || has_principal_name(&account.user, &user.name))
        {
            let last_lookup = account.lock_state().last_directory_lookup;
            let settings_changed = last_lookup <= view.get(server)?.modified_at;
            if now.is_within(last_lookup, RECENT_SECONDS) && !settings_changed {
                return None;
            }
        }
        Some(Self::new(server, user))
    }
}

/// Returns true if `name` is the user's own UPN. Any other name with a domain led to the user only by
/// a guess, which an earlier answer of the directory does not confirm.
fn has_principal_name(user: &User, name: &str) -> bool {
    let remote = user.remote.as_ref();
    remote.is_some_and(|remote| {
        normalize_username(&remote.principal_name) == normalize_username(name)
    })
}

/// Lists the lookups that a login needs before step 1.
///
/// The user's groups can choose the policy, and decide a TACACS+ enable or `require_rule`, before
/// the password takes the login to the directory. Other logins need no lookup this early.
pub(super) fn due_before_login(
    view: &Snapshot,
    context: &RequestContext<'_>,
    identity: Identity<'_>,
) -> Vec<DirectoryLookup> {
    let groups_decide = match &context.requester {
        Requester::Radius(request) => {
            let client = view.radius_clients().find_by_id(request.client);
            request.challenged_under.is_none()
                && client.is_some_and(|client| client.falls_through_by_directory_groups)
        }
        Requester::Tacacs { client, enable_level } => {
            view.tacacs_clients().find_by_id(*client).is_some_and(|client| {
                enable_level.is_some()
                    || client.policies.len() > 1
                    || client.policies.iter().any(|policy| policy.require_rule)
            })
        }
        _ => false,
    };
    if !groups_decide {
        return Vec::new();
    }
    due_for_policies(view, context, identity)
}

/// Lists the lookups that bring a name's groups up to date in each realm where one of the policies
/// that it may fall through would look for it.
pub(super) fn due_for_policies(
    view: &Snapshot,
    context: &RequestContext<'_>,
    identity: Identity<'_>,
) -> Vec<DirectoryLookup> {
    let now = context.time;
    let mut lookups = Vec::new();
    let mut names_seen = Vec::new();
    // This becomes true once an earlier policy's remote realm has a record of the name.
    let mut has_remote_record = false;
    let policies = access::client_policies(view, context).into_iter().flatten();
    let fitting = policies
        .filter(|policy| access::check_request_fits(view, context, identity, policy).is_ok());
    for policy in fitting {
        let rules = policy.access_rules();
        let username = policy.username_to_match(view, identity);
        let user = ResolvedUser::by_policy(view, rules, &username, identity.windows_domain()).ok();
        let is_admitted_locally = user.as_ref().is_some_and(|user| {
            user.server.is_none()
                && user.account.is_some_and(|account| rules.allows_groups(account.groups.at(now)))
        });
        if is_admitted_locally {
            // An outage must not block a local user, unless a directory that comes first is known
            // to have the same name.
            return if has_remote_record { lookups } else { Vec::new() };
        }
        if !policy.falls_through() {
            break;
        }
        let Some(user) = user.filter(|user| user.server.is_some()) else {
            continue;
        };
        let name_in_realm = (user.realm, user.name.to_string());
        if !names_seen.contains(&name_in_realm) {
            names_seen.push(name_in_realm);
            let has_record = user.account.is_some();
            has_remote_record |= has_record;
            if let Some(lookup) = DirectoryLookup::if_due(view, &user, Freshness::Recent, now) {
                lookups.push(DirectoryLookup { is_required: has_record, ..lookup });
            }
        }
    }
    lookups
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
            match self.find_without_bind(&lookup, now).await {
                Ok(_) => {}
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
        let reason = match self.find_without_bind(&lookup, now).await {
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

    /// Finds a user for a request in which no bind will show the state of their password.
    async fn find_without_bind(
        &self,
        lookup: &DirectoryLookup,
        now: Timestamp,
    ) -> Result<Id<User>, Reason> {
        let found = self.find_directory_user(lookup, now).await?;
        found.connection.return_to_pool();
        match self.refusal_without_bind(found.state) {
            Some(reason) => Err(reason),
            None => Ok(found.user),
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
                if let Some(account) = view.remote_account(server, &lookup.username) {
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
