//! The password grant. It has no conversation: a client sends the password again with its answer.

use std::borrow::Cow;
use std::sync::Arc;

use super::OauthProvider;
use crate::auth::{Asker, Challenge, Channel, Decision, Login, Proof, RealmChoice};
use crate::model::{
    IamAccount, IamUser, OauthClient, Realm, Reason, Timestamp, normalize_username,
};

/// Whom a client names.
pub struct PasswordGrantUser {
    pub username: String,
    pub iam_user: Option<Arc<IamUser>>,
    realm: RealmChoice,
}

/// What a client sends beside the password.
pub enum SecondFactorReply<'a> {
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

impl OauthProvider {
    pub fn find_user(
        &self,
        client: &OauthClient,
        name: &str,
        realm: Option<&str>,
    ) -> Result<PasswordGrantUser, Reason> {
        let realm = match realm {
            None => RealmChoice::ByName,
            Some(name) => self.realm(client, |realm| {
                normalize_username(&realm.name) == normalize_username(name)
            })?,
        };
        Ok(PasswordGrantUser { username: name.into(), iam_user: None, realm })
    }

    pub fn find_iam_user(
        &self,
        client: &OauthClient,
        account: &str,
        name: &str,
    ) -> Result<PasswordGrantUser, Reason> {
        let (view, folded) = (self.store.view(), normalize_username(account));
        let account = view.table::<IamAccount>().iter().find(|one| one.has_name_or_alias(&folded));
        let member = account.and_then(|one| {
            view.table::<IamUser>().find_by_key(&IamUser::lookup_key(one.id, name))
        });
        let user = member.and_then(|member| view.get(member.user)).ok_or(Reason::UnknownUser)?;
        let realm = view.realm_for_server(user.remote_server(), Some(&client.access_rules));
        let realm = RealmChoice::Given(realm.ok_or(Reason::UnknownRealm)?.id);
        Ok(PasswordGrantUser { username: user.name.clone(), iam_user: member.cloned(), realm })
    }

    fn realm(
        &self,
        client: &OauthClient,
        is_it: impl Fn(&Realm) -> bool,
    ) -> Result<RealmChoice, Reason> {
        let view = self.store.view();
        let found =
            client.access_rules.all_realms().find(|id| view.get(*id).is_some_and(|one| is_it(one)));
        found.map(RealmChoice::Given).ok_or(Reason::UnknownRealm)
    }

    pub async fn password_login(
        &self,
        client: &OauthClient,
        (who, password): (&PasswordGrantUser, &str),
        reply: SecondFactorReply<'_>,
        origin: &str,
        now: Timestamp,
    ) -> Decision {
        let login = |proof, channel| Login {
            username: who.username.as_str().into(),
            proof,
            channel,
            admission: Cow::Borrowed(&client.access_rules),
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
        if !matches!(reply, SecondFactorReply::None { .. }) {
            // Another node may have sent the code, or taken the approval.
            self.store.catch_up_with_cluster().await;
        }
        let first = match &reply {
            // Asking for the code again would send another, and void this one.
            SecondFactorReply::Code(code) => login(
                Proof::Parts { password: Some(password.into()), code: Some((*code).into()) },
                Channel::Validation,
            ),
            SecondFactorReply::Answer(challenge, text) => answer(challenge.clone(), text),
            _ => login(Proof::Typed(password.into()), Channel::Interactive),
        };
        let decision = match (self.auth.login(&first, now).await, &reply) {
            (Decision::Challenge(asked), SecondFactorReply::None { wants_push: true })
                if asked.offers_push() =>
            {
                match self.auth.login(&answer(asked.clone(), "push"), now).await {
                    // The user can still type a code.
                    Decision::Reject(_) => Decision::Challenge(asked),
                    sent => sent,
                }
            }
            (Decision::Challenge(mut asked), SecondFactorReply::Push { session, response }) => {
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
