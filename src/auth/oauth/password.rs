//! The password grant. It has no conversation: a client sends the password again with its answer.

use std::borrow::Cow;
use std::sync::Arc;

use super::Provider;
use crate::auth::{Asker, Challenge, Channel, Decision, Login, Proof, RealmChoice};
use crate::model::{IamAccount, IamUser, OauthClient, Realm, Reason, Timestamp, fold_name};

/// Whom a client names.
pub struct Who {
    pub username: String,
    pub iam_user: Option<Arc<IamUser>>,
    realm: RealmChoice,
}

/// What a client sends beside the password.
pub enum Reply<'a> {
    None {
        wants_push: bool,
    },
    Code(&'a str),
    Push {
        session: &'a str,
        response: &'a str,
    },
    /// To a challenge that the client has carried, which stands for the password.
    Answer(Box<Challenge>, &'a str),
}

impl Provider {
    pub fn user(
        &self,
        client: &OauthClient,
        name: &str,
        realm: Option<&str>,
    ) -> Result<Who, Reason> {
        let realm = match realm {
            None => RealmChoice::ByName,
            Some(name) => self.realm(client, |realm| fold_name(&realm.name) == fold_name(name))?,
        };
        Ok(Who { username: name.into(), iam_user: None, realm })
    }

    pub fn iam_user(&self, client: &OauthClient, account: &str, name: &str) -> Result<Who, Reason> {
        let (view, folded) = (self.store.view(), fold_name(account));
        let account = view.table::<IamAccount>().iter().find(|one| one.is_called(&folded));
        let member =
            account.and_then(|one| view.table::<IamUser>().find(&IamUser::key_of(one.id, name)));
        let user = member.and_then(|member| view.get(member.user)).ok_or(Reason::UnknownUser)?;
        let realm = view.realm_of(user.server(), Some(&client.admission));
        let realm = RealmChoice::Given(realm.ok_or(Reason::UnknownRealm)?.id);
        Ok(Who { username: user.name.clone(), iam_user: member.cloned(), realm })
    }

    fn realm(
        &self,
        client: &OauthClient,
        is_it: impl Fn(&Realm) -> bool,
    ) -> Result<RealmChoice, Reason> {
        let view = self.store.view();
        let found =
            client.admission.all_realms().find(|id| view.get(*id).is_some_and(|one| is_it(one)));
        found.map(RealmChoice::Given).ok_or(Reason::UnknownRealm)
    }

    pub async fn password_login(
        &self,
        client: &OauthClient,
        (who, password): (&Who, &str),
        reply: Reply<'_>,
        origin: &str,
        now: Timestamp,
    ) -> Decision {
        let login = |proof, channel| Login {
            username: who.username.as_str().into(),
            proof,
            channel,
            admission: Cow::Borrowed(&client.admission),
            asker: Asker {
                client: client.name.as_str().into(),
                realm: who.realm,
                polls: true,
                origin: origin.into(),
                ..Asker::default()
            },
        };
        let answer = |challenge, text: &str| {
            login(Proof::Answer(challenge, text.to_owned().into()), Channel::Interactive)
        };
        if !matches!(reply, Reply::None { .. }) {
            // Another node may have sent the code, or taken the approval.
            self.store.catch_up().await;
        }
        let first = match &reply {
            // Asking for the code again would send another, and void this one.
            Reply::Code(code) => login(
                Proof::Parts { password: Some(password.into()), code: Some((*code).into()) },
                Channel::Validation,
            ),
            Reply::Answer(challenge, text) => answer(challenge.clone(), text),
            _ => login(Proof::Typed(password.into()), Channel::Interactive),
        };
        let decision = match (self.auth.login(&first, now).await, &reply) {
            (Decision::Challenge(asked), Reply::None { wants_push: true })
                if asked.offers_push() =>
            {
                match self.auth.login(&answer(asked.clone(), "push"), now).await {
                    // The user can still type a code.
                    Decision::Reject(_) => Decision::Challenge(asked),
                    sent => sent,
                }
            }
            (Decision::Challenge(mut asked), Reply::Push { session, response }) => {
                match self.auth.rejoin_push(&mut asked, &client.name, session, now) {
                    Some(()) => self.auth.login(&answer(asked, response), now).await,
                    None => Decision::reject(Reason::StaleChallenge),
                }
            }
            (decision, _) => decision,
        };
        let must_change = Decision::reject(Reason::PasswordChangeRequired);
        match decision {
            Decision::Challenge(asked) if asked.asks_for_new_password() => must_change,
            Decision::Accept(grant) if grant.must_change_password() => must_change,
            // The directory has given the name to someone else.
            Decision::Accept(grant)
                if who.iam_user.iter().any(|member| member.user != grant.account.user.id) =>
            {
                Decision::reject(Reason::EntryChanged)
            }
            decision => decision,
        }
    }
}
