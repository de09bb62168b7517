//! The password grant. It has no conversation: a client sends the password again with its answer.

use std::sync::Arc;

use super::OauthProvider;
use crate::auth::{
    Challenge, ChallengeAnswer, Channel, Credentials, Decision, LoginRequest, RequestContext,
    Requester,
};
use crate::model::{
    AuthMethod, IamAccount, IamUser, Id, OauthClient, Realm, Reason, Timestamp, normalize_username,
};

/// Whom a client names.
pub struct PasswordGrantUser {
    pub username: String,
    pub iam_user: Option<Arc<IamUser>>,
    /// The realm that the client named. Without one, the username may include it.
    realm: Option<Id<Realm>>,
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
            None => None,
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
        let realm = Some(realm.ok_or(Reason::UnknownRealm)?.id);
        Ok(PasswordGrantUser { username: user.name.clone(), iam_user: member.cloned(), realm })
    }

    fn realm(
        &self,
        client: &OauthClient,
        is_it: impl Fn(&Realm) -> bool,
    ) -> Result<Option<Id<Realm>>, Reason> {
        let view = self.store.view();
        let found =
            client.access_rules.all_realms().find(|id| view.get(*id).is_some_and(|one| is_it(one)));
        found.map(Some).ok_or(Reason::UnknownRealm)
    }

    pub async fn password_login(
        &self,
        client: &OauthClient,
        (who, password): (&PasswordGrantUser, &str),
        reply: SecondFactorReply<'_>,
        origin: &str,
        now: Timestamp,
    ) -> Decision {
        let log_in = async |credentials, channel| {
            let requester = Requester::OauthPasswordGrant { client: client.id, realm: who.realm };
            let context = RequestContext {
                time: now,
                requester,
                source: origin.into(),
                method: AuthMethod::Pap,
            };
            let request = LoginRequest {
                context,
                username: who.username.as_str().into(),
                credentials,
                channel,
            };
            self.auth.login(&request).await.decision
        };
        if !matches!(reply, SecondFactorReply::None { .. }) {
            // Another node may have sent the code, or taken the approval.
            self.store.catch_up_with_cluster().await;
        }
        let first = match &reply {
            // Asking for the code again would send another, and void this one.
            SecondFactorReply::Code(otp) => {
                let credentials = Credentials::PasswordAndOtp {
                    password: Some(password.into()),
                    otp: Some((*otp).into()),
                };
                log_in(credentials, Channel::Validation).await
            }
            SecondFactorReply::Answer(challenge, text) => {
                let answer = challenge.typed_answer((*text).into());
                log_in(
                    Credentials::Answer { challenge: challenge.clone(), answer },
                    Channel::Interactive,
                )
                .await
            }
            _ => log_in(Credentials::Password(password.into()), Channel::Interactive).await,
        };
        let decision = match (first, &reply) {
            (Decision::Challenge(challenge), SecondFactorReply::None { wants_push: true })
                if challenge.offers_push() =>
            {
                let credentials = Credentials::Answer {
                    challenge: challenge.clone(),
                    answer: ChallengeAnswer::RequestPush,
                };
                match log_in(credentials, Channel::Interactive).await {
                    // The user can still type a code.
                    Decision::Reject(_) => Decision::Challenge(challenge),
                    sent => sent,
                }
            }
            (Decision::Challenge(challenge), SecondFactorReply::Push { session, response }) => {
                match self.auth.rejoin_push(challenge, &client.name, session, now) {
                    Some(challenge) => {
                        let answer = read_push_reply(response);
                        log_in(Credentials::Answer { challenge, answer }, Channel::Interactive)
                            .await
                    }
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
                if who.iam_user.iter().any(|member| member.user != grant.account().user.id) =>
            {
                Decision::reject(Reason::EntryChanged)
            }
            decision => decision,
        }
    }
}

/// Reads `challenge_response` after a push. The protocol has this one field for both the push's
/// response and an OTP that the user typed in its place, and a response is longer than any OTP.
fn read_push_reply(field: &str) -> ChallengeAnswer<'_> {
    const MAX_OTP_LENGTH: usize = 10;
    if (1..=MAX_OTP_LENGTH).contains(&field.len()) {
        ChallengeAnswer::Text(field.into())
    } else {
        ChallengeAnswer::PushResponse(field.into())
    }
}
