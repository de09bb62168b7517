//! Evaluates a login that needs a directory look-up or a password back end.

use std::sync::Arc;

use tokio::time::Instant;
use tracing::debug;

use super::access::{self, AccessRefusal};
use super::attempt::{self, Evaluation, Verdict};
use super::backend::{LdapBackend, LocalBackend, PasswordBackend, UpstreamBackend};
use super::directory::DirectoryLookup;
use super::login::{access_check, identify};
use super::verifier::{Verifier, choose_verifier};
use super::{Auth, Decision, LoginRequest, PolicyId};
use crate::crypto::PasswordHash;
use crate::model::{Id, Realm, Reason, RemoteServer};

impl Auth {
    /// Evaluates a login that has to wait, and counts its result for its client and source. `policy`
    /// is the one that was selected before the wait.
    pub(super) async fn evaluate_after_waiting(
        &self,
        request: &LoginRequest<'_>,
        policy: Option<PolicyId>,
        lookups: Vec<DirectoryLookup>,
        arrived: Instant,
    ) -> Verdict {
        let refused = |refusal: AccessRefusal| {
            Verdict::from(AccessRefusal { policy: refusal.policy.or(policy), ..refusal })
        };
        let early_verdict = self
            .evaluate_after_lookups(request, lookups, arrived)
            .await
            .unwrap_or_else(|refusal| Some(refused(refusal)));
        let needs_backend = early_verdict.is_none();
        let mut verdict = match early_verdict {
            Some(verdict) => verdict,
            None => self.evaluate_with_backend(request, arrived).await.unwrap_or_else(refused),
        };

        let view = self.store.snapshot();
        if let Decision::Accept(_) | Decision::Challenge(_) = verdict.result.decision {
            self.recent_results.record_success(request.context.origin(&view), request.context.time);
        }
        let is_refused = self.note_if_refused(&view, request, &mut verdict);
        if is_refused && !needs_backend && self.needs_decoy(&view, request) {
            return self.after_decoy_turn(request, verdict, arrived).await;
        }
        verdict
    }

    /// Makes the look-ups, and evaluates the login. Returns `None` if it needs a back end too.
    async fn evaluate_after_lookups(
        &self,
        request: &LoginRequest<'_>,
        lookups: Vec<DirectoryLookup>,
        arrived: Instant,
    ) -> Result<Option<Verdict>, AccessRefusal> {
        for lookup in lookups {
            self.look_up_for_login(lookup, request, arrived).await?;
        }
        let view = self.store.snapshot();
        let identified = identify(&view, request)?;
        if let Some(lookup) = DirectoryLookup::for_certificate(&view, request, &identified) {
            self.look_up_for_login(lookup, request, arrived).await?;
        }
        let view = self.store.view();
        let identified = identify(&view, request)?;
        Ok(self.evaluate_without_backend(&view, request, &identified))
    }

    /// Evaluates a login with the password back end of its user's realm.
    async fn evaluate_with_backend(
        &self,
        request: &LoginRequest<'_>,
        arrived: Instant,
    ) -> Result<Verdict, AccessRefusal> {
        let view = self.store.snapshot();
        let identified = identify(&view, request)?;
        let user = &identified.user;
        let refuse = |reason| identified.policy.refuse(reason);
        let claim = self.claim_for(&view, request, user.account.map(Arc::as_ref), arrived);
        let enable_secret =
            user.account.and_then(|account| request.context.enable_secret(&account.user));
        match choose_verifier(&view, request, user).map_err(refuse)? {
            Verifier::Here(account) => {
                let mut backend =
                    LocalBackend::open(self, claim, account.user.id).await.map_err(refuse)?;
                let result =
                    self.evaluate_with(&mut backend, request, user.realm, enable_secret).await;
                let is_refused = match &result {
                    Ok(verdict) => matches!(verdict.result.decision, Decision::Reject(_)),
                    Err(_) => true,
                };
                // An earlier guess in the queue may have locked the account, or filled the cache.
                if let Some(_slot) = backend.into_unused_slot()
                    && is_refused
                {
                    self.pass_time_of_check(request).await;
                }
                result
            }
            Verifier::Remote(RemoteServer::Ldap(server)) => {
                let mut backend =
                    LdapBackend::open(self, claim, server, user, request).await.map_err(refuse)?;
                self.evaluate_with(&mut backend, request, user.realm, None).await
            }
            Verifier::Remote(RemoteServer::Radius(server)) => {
                let mut backend =
                    UpstreamBackend::open(self, server, user, request).await.map_err(refuse)?;
                self.evaluate_with(&mut backend, request, user.realm, None).await
            }
        }
    }

    /// Makes a look-up that a login needs first, in the same fair order as the directory's binds.
    async fn look_up_for_login(
        &self,
        lookup: DirectoryLookup,
        request: &LoginRequest<'_>,
        arrived: Instant,
    ) -> Result<(), Reason> {
        let view = self.store.snapshot();
        let account = lookup.account(&view);
        let claim = self.claim_for(&view, request, account.map(Arc::as_ref), arrived);
        let _slot = self.directory_schedulers.wait_for_slot(lookup.server, claim).await?;
        self.run_directory_lookups([lookup], request.context.time).await
    }

    /// Evaluates the login, has `backend` check the password if it comes to that, and evaluates the
    /// login again with the result.
    ///
    /// An open back end holds the account's turn, so each guess sees the failure count that the one
    /// before it left, and no more guesses than the limit are ever checked.
    ///
    /// `enable_secret` is the secret that the back end was opened to check, if it is not the password.
    async fn evaluate_with(
        &self,
        backend: &mut impl PasswordBackend,
        request: &LoginRequest<'_>,
        realm: Id<Realm>,
        enable_secret: Option<&Arc<PasswordHash>>,
    ) -> Result<Verdict, AccessRefusal> {
        let mut password_check = None;
        // There is a third pass only if the password was replaced while Argon2 ran.
        loop {
            let view = self.store.snapshot();
            let identified = identify(&view, request)?;
            let refuse = |reason| identified.policy.refuse(reason);
            if identified.user.realm != realm {
                return Err(refuse(Reason::UnknownRealm));
            }
            let account = backend.account(&view).ok_or(refuse(Reason::UnknownUser))?;
            // A verdict on the password must never pass for one on the enable secret, or the reverse.
            if !request.context.has_same_enable_secret(&account.user, enable_secret) {
                return Err(refuse(Reason::StaleChallenge));
            }
            // The source may have been blocked while this login waited. Once the password has been
            // checked, though, the result must be counted.
            if password_check.is_none() {
                access::check_source(&view, &request.context, Some(&account)).map_err(refuse)?;
            }
            let check = access_check(&view, request, &identified, &account);
            let query = match attempt::evaluate(self, check, request, password_check.as_ref()) {
                Evaluation::Done(verdict) => return Ok(verdict),
                Evaluation::NeedsPasswordCheck(query) => query,
            };
            let verdict = backend.verify(&query).await.map_err(refuse)?;
            debug!(result = verdict.name(), "step 4: the back end has checked the password");
            password_check = Some(query.answered(verdict));
        }
    }
}
