//! Waits for a push to be answered, and takes the answer.

use std::borrow::Cow;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use hmac::{Hmac, KeyInit, Mac};

use super::decision::Stage;
use super::{Asker, Auth, Challenge, Channel, Decision, Login, Proof, RealmChoice};
use crate::crypto::constant_time_eq;
use crate::model::{AccessRules, Account, PushPrompt, PushStatus, Reason, Timestamp};

const LOOK_EVERY: Duration = Duration::from_millis(100);

/// A push, found by something that only its user or its asker holds.
pub struct FoundPush {
    pub account: Arc<Account>,
    pub push: PushPrompt,
    /// It was found by the user's link.
    pub may_approve: bool,
}

impl Auth {
    /// By its link code or its session.
    pub fn find_push(&self, code: &str) -> Option<FoundPush> {
        let account =
            self.store.view().account_by_id(PushPrompt::user_id_from_code(code)?)?.clone();
        let (push, key, user) =
            (*account.copy_state().push?, self.store.master_key(), account.user.id);
        let is = |own: String| constant_time_eq(own.as_bytes(), code.as_bytes());
        let may_approve = is(push.approval_link_code(key, user));
        (may_approve || is(push.session_id(key, user))).then_some(FoundPush {
            account,
            push,
            may_approve,
        })
    }

    pub async fn answer_push(
        &self,
        prompt: &FoundPush,
        approved: bool,
        now: Timestamp,
    ) -> Result<(), Reason> {
        match prompt.may_approve {
            true => self.settle_push(prompt, approved, now).await,
            false => Err(Reason::StaleLink),
        }
    }

    /// The code is checked and counted like any other.
    pub async fn approve_by_code(
        &self,
        prompt: &FoundPush,
        code: &str,
        now: Timestamp,
    ) -> Result<(), Reason> {
        prompt.push.is_pending(now).then_some(()).ok_or(Reason::StaleLink)?;
        let (user, view) = (&prompt.account.user, self.store.snapshot());
        let realm = view.realm_for_server(user.remote_server(), None);
        let login = Login {
            username: user.name.as_str().into(),
            proof: Proof::Parts { password: None, code: Some(code.into()) },
            channel: Channel::Validation,
            admission: Cow::Owned(AccessRules::EVERYONE),
            asker: Asker {
                realm: realm.map_or(RealmChoice::Any, |realm| RealmChoice::Given(realm.id)),
                ..Asker::default()
            },
        };
        match self.login(&login, now).await {
            Decision::Accept(grant) if grant.account.user.id == user.id => {
                self.settle_push(prompt, true, now).await
            }
            Decision::Reject(refusal) => Err(refusal.reason),
            Decision::Unavailable(reason) => Err(reason),
            _ => Err(Reason::WrongCode),
        }
    }

    /// `mac` is HMAC-SHA-256 of `signed` under the token's seed, in hexadecimal.
    pub async fn deny_by_seed(
        &self,
        prompt: &FoundPush,
        signed: &str,
        mac: &str,
        now: Timestamp,
    ) -> Result<(), Reason> {
        let seed = &prompt.account.token.as_ref().ok_or(Reason::NoToken)?.seed;
        let right =
            Hmac::<sha2::Sha256>::new_from_slice(seed.expose()).map_err(|_| Reason::NoToken)?;
        let given = data_encoding::HEXLOWER_PERMISSIVE.decode(mac.as_bytes()).unwrap_or_default();
        right.chain_update(signed).verify_slice(&given).map_err(|_| Reason::BadCredentials)?;
        self.settle_push(prompt, false, now).await
    }

    async fn settle_push(
        &self,
        prompt: &FoundPush,
        approved: bool,
        now: Timestamp,
    ) -> Result<(), Reason> {
        let ticket = {
            let (mut state, user) = (prompt.account.lock_state(), &prompt.account.user);
            let open = state
                .push
                .as_mut()
                .filter(|push| push.nonce == prompt.push.nonce && push.is_pending(now));
            open.ok_or(Reason::StaleLink)?.status =
                if approved { PushStatus::Approved } else { PushStatus::Denied };
            self.store.save_state(user.id.number(), &user.state)
        };
        self.store.wait_for_sync(ticket).await.map_err(|_| Reason::StoreUnavailable)
    }

    /// Then the login is evaluated afresh, since the account may have been locked meanwhile.
    pub(super) fn await_push(
        &self,
        login: Login<'static>,
        sent: Box<Challenge>,
    ) -> Pin<Box<dyn Future<Output = Decision> + Send + '_>> {
        Box::pin(async move {
            let Stage::Push { session, .. } = &sent.stage else { return Decision::Challenge(sent) };
            let response = loop {
                match self.find_push(session) {
                    Some(FoundPush { push, .. }) if push.is_pending(Timestamp::now()) => {
                        tokio::time::sleep(LOOK_EVERY).await
                    }
                    Some(FoundPush { push, .. }) => {
                        break push.response_code(self.store.master_key());
                    }
                    None => return Decision::reject(Reason::PushUnanswered),
                }
            };
            self.login(
                &Login { proof: Proof::Answer(sent, response.into()), ..login },
                Timestamp::now(),
            )
            .await
        })
    }
}
