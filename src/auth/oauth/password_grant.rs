//! The login behind the resource owner password credentials grant (RFC 6749, 4.3).
//!
//! The grant has no conversation. When a user must prove a second factor, the client repeats its
//! whole request, password included, and adds the answer.

use std::sync::Arc;

use super::OauthProvider;
use crate::auth::{
    Challenge, ChallengeAnswer, Channel, Credentials, Decision, LoginRequest, RequestContext,
    Requester,
};
use crate::model::{
    AuthMethod, IamAccount, IamUser, Id, OauthClient, Realm, Reason, Timestamp, normalize_username,
};
use crate::store::Snapshot;

/// No OTP is longer than this, and every response to a push is.
const MAX_OTP_LENGTH: usize = 10;

/// The user that a client has named, who may turn out not to exist.
pub struct PasswordGrantUser {
    username: String,
    /// The realm that the client named. Without one, the username may include it.
    realm: Option<Id<Realm>>,
    /// The IAM name that the client gave in place of a username.
    iam_user: Option<Arc<IamUser>>,
}

/// One request to log in by the password grant.
pub struct PasswordGrantLogin<'a> {
    pub client: &'a OauthClient,
    pub user: &'a PasswordGrantUser,
    pub password: &'a str,
    /// The user's address, as policies and pushes see it.
    pub source: &'a str,
    pub now: Timestamp,
}

/// What a client sends beside the password.
pub enum SecondFactorReply<'a> {
    /// The client sends nothing more, and does not want a push.
    Absent,
    /// The client sends nothing more, and wants a push if the user can get one.
    RequestPush,
    /// The client sends an OTP, with no challenge.
    Otp(&'a str),
    /// The client reports the result of the push that has this session.
    PushResult { session: &'a str, response: &'a str },
    /// The client hands back a challenge with its answer. The challenge shows that the password was
    /// right, so the password is not checked again.
    AnsweredChallenge { challenge: Box<Challenge>, answer: &'a str },
}

impl PasswordGrantUser {
    pub fn iam_user_id(&self) -> Option<Id<IamUser>> {
        self.iam_user.as_ref().map(|iam_user| iam_user.id)
    }
}

impl OauthProvider {
    /// Reads the `username` and `realm` parameters. The realm must be one of the client's.
    pub fn find_user(
        &self,
        client: &OauthClient,
        username: &str,
        realm_name: Option<&str>,
    ) -> Result<PasswordGrantUser, Reason> {
        let realm = match realm_name {
            Some(name) => Some(find_client_realm(&self.store.view(), client, name)?),
            None => None,
        };
        Ok(PasswordGrantUser { username: username.into(), realm, iam_user: None })
    }

    /// Finds the user behind the `iam_account` and `iam_user` parameters.
    pub fn find_iam_user(
        &self,
        client: &OauthClient,
        account_name: &str,
        iam_username: &str,
    ) -> Result<PasswordGrantUser, Reason> {
        let view = self.store.view();
        let iam_user =
            find_iam_record(&view, account_name, iam_username).ok_or(Reason::UnknownUser)?;
        let user = view.get(iam_user.user).ok_or(Reason::UnknownUser)?;
        let realm = view
            .realm_for_server(user.remote_server(), Some(&client.access_rules))
            .ok_or(Reason::UnknownRealm)?;
        Ok(PasswordGrantUser {
            username: user.name.clone(),
            realm: Some(realm.id),
            iam_user: Some(iam_user.clone()),
        })
    }

    /// Decides on a login by the password grant.
    pub async fn password_login(
        &self,
        login: &PasswordGrantLogin<'_>,
        reply: SecondFactorReply<'_>,
    ) -> Decision {
        let is_first_request =
            matches!(reply, SecondFactorReply::Absent | SecondFactorReply::RequestPush);
        if !is_first_request {
            // Another node may have sent the OTP, or received the approval of the push.
            self.store.catch_up_with_cluster().await;
        }
        let decision = match reply {
            SecondFactorReply::Absent => self.check_password(login).await,
            SecondFactorReply::RequestPush => self.check_password_and_send_push(login).await,
            SecondFactorReply::Otp(otp) => self.check_password_and_otp(login, otp).await,
            SecondFactorReply::PushResult { session, response } => {
                self.check_password_and_push(login, session, response).await
            }
            SecondFactorReply::AnsweredChallenge { challenge, answer } => {
                let answer = challenge.typed_answer(answer.into());
                self.answer_challenge(login, challenge, answer).await
            }
        };
        match reason_to_overrule(&decision, login.user) {
            Some(reason) => Decision::reject(reason),
            None => decision,
        }
    }

    async fn check_password(&self, login: &PasswordGrantLogin<'_>) -> Decision {
        self.decide(login, Credentials::Password(login.password.into()), Channel::Interactive).await
    }

    /// Checks both factors in one step. Checking the password alone would mail or text the user
    /// another OTP, which would void this one.
    async fn check_password_and_otp(&self, login: &PasswordGrantLogin<'_>, otp: &str) -> Decision {
        let credentials = Credentials::PasswordAndOtp {
            password: Some(login.password.into()),
            otp: Some(otp.into()),
        };
        self.decide(login, credentials, Channel::Validation).await
    }

    async fn check_password_and_send_push(&self, login: &PasswordGrantLogin<'_>) -> Decision {
        let challenge = match self.check_password(login).await {
            Decision::Challenge(challenge) if challenge.offers_push() => challenge,
            decision => return decision,
        };
        match self.answer_challenge(login, challenge.clone(), ChallengeAnswer::RequestPush).await {
            // No push could be sent, but the user can still type an OTP.
            Decision::Reject(_) => Decision::Challenge(challenge),
            decision => decision,
        }
    }

    /// Checks the password, and then the response to a push that an earlier request sent.
    async fn check_password_and_push(
        &self,
        login: &PasswordGrantLogin<'_>,
        session: &str,
        response: &str,
    ) -> Decision {
        let challenge = match self.check_password(login).await {
            Decision::Challenge(challenge) => challenge,
            decision => return decision,
        };
        let rejoined = self.auth.rejoin_push(challenge, &login.client.name, session, login.now);
        let Some(challenge) = rejoined else {
            return Decision::reject(Reason::StaleChallenge);
        };
        self.answer_challenge(login, challenge, read_push_response(response)).await
    }

    async fn answer_challenge(
        &self,
        login: &PasswordGrantLogin<'_>,
        challenge: Box<Challenge>,
        answer: ChallengeAnswer<'_>,
    ) -> Decision {
        self.decide(login, Credentials::Answer { challenge, answer }, Channel::Interactive).await
    }

    /// Hands one set of credentials to the access decision.
    async fn decide(
        &self,
        login: &PasswordGrantLogin<'_>,
        credentials: Credentials<'_>,
        channel: Channel,
    ) -> Decision {
        let requester =
            Requester::OauthPasswordGrant { client: login.client.id, realm: login.user.realm };
        let request = LoginRequest {
            context: RequestContext {
                time: login.now,
                requester,
                source: login.source.into(),
                method: AuthMethod::Pap,
            },
            username: login.user.username.as_str().into(),
            credentials,
            channel,
        };
        self.auth.login(&request).await.decision
    }
}

/// Returns the reason to reject a login that the access decision let through, if there is one.
fn reason_to_overrule(decision: &Decision, named_user: &PasswordGrantUser) -> Option<Reason> {
    match decision {
        // This grant cannot lead a user through a change of password. The login page can.
        Decision::Challenge(challenge) => {
            challenge.asks_for_new_password().then_some(Reason::PasswordChangeRequired)
        }
        Decision::Accept(grant) => {
            if grant.must_change_password() {
                return Some(Reason::PasswordChangeRequired);
            }
            // The directory may have given the username behind an IAM name to someone else.
            let iam_user = named_user.iam_user.as_ref()?;
            (iam_user.user != grant.account().user.id).then_some(Reason::EntryChanged)
        }
        Decision::Reject(_) | Decision::Unavailable(_) => None,
    }
}

fn find_client_realm(
    view: &Snapshot,
    client: &OauthClient,
    name: &str,
) -> Result<Id<Realm>, Reason> {
    let name = normalize_username(name);
    let mut realms = client.access_rules.all_realms().filter_map(|id| view.get(id));
    let realm = realms.find(|realm| normalize_username(&realm.name) == name);
    Ok(realm.ok_or(Reason::UnknownRealm)?.id)
}

fn find_iam_record<'v>(
    view: &'v Snapshot,
    account_name: &str,
    iam_username: &str,
) -> Option<&'v Arc<IamUser>> {
    let account_name = normalize_username(account_name);
    let mut accounts = view.table::<IamAccount>().iter();
    let account = accounts.find(|account| account.has_name_or_alias(&account_name))?;
    view.table::<IamUser>().find_by_key(&IamUser::lookup_key(account.id, iam_username))
}

/// Reads `challenge_response` after a push. The protocol has this one field for both the push's
/// response and an OTP that the user typed in its place, so they are told apart by length.
fn read_push_response(field: &str) -> ChallengeAnswer<'_> {
    if (1..=MAX_OTP_LENGTH).contains(&field.len()) {
        ChallengeAnswer::Text(field.into())
    } else {
        ChallengeAnswer::PushResponse(field.into())
    }
}
