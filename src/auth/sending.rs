//! Sends one-time codes by mail and SMS.

use super::{Auth, admission};
use crate::crypto::MasterKey;
use crate::model::{Account, LoginState, Reason, SentCode, Timestamp, User};
use crate::remote::{Message, Undelivered};

pub enum Unsent {
    Refused(Reason),
    Undelivered(Undelivered),
}

/// Makes a new code, which voids the last, and returns the messages that carry it.
pub(super) fn issue(
    key: &MasterKey,
    user: &User,
    state: &mut LoginState,
    now: Timestamp,
) -> Result<Vec<Message>, Reason> {
    let by = user.code_by.ok_or(Reason::NoToken)?;
    let sent =
        SentCode::after(state.sent.as_deref(), key, user, now).ok_or(Reason::TooManyCodes)?;
    let (code, minutes) = (sent.expose(key), SentCode::LIFETIME_SECONDS / 60);
    let text = || format!("Your one-time code is {code}. It expires in {minutes} minutes.");
    let messages =
        by.needs().iter().map(|by| Message::new(user, *by, "Your one-time code", text()));
    let messages = messages.collect();
    state.replace_sent(sent);
    Ok(messages)
}

impl Auth {
    /// For an application that will ask the user for the code itself.
    pub async fn send_code(&self, account: &Account, now: Timestamp) -> Result<(), Unsent> {
        let refusal = admission::refusal(self.store.view().standing(account, now));
        let (user, key) = (&account.user, self.store.key());
        let (messages, ticket) = {
            let mut state = account.state();
            let messages = refusal.map_or_else(|| issue(key, user, &mut state, now), Err);
            (messages.map_err(Unsent::Refused)?, self.store.save(user.id.number(), &user.state))
        };
        let synced = self.store.synced(ticket).await;
        synced.map_err(|error| Unsent::Undelivered(Undelivered::Failed(error.to_string())))?;
        self.deliver_code(&messages).await.map_err(Unsent::Undelivered)
    }

    /// A code that goes two ways needs to arrive by only one.
    pub(super) async fn deliver_code(&self, messages: &[Message]) -> Result<(), Undelivered> {
        match messages {
            [] => Ok(()),
            [only] => self.courier.deliver(only).await,
            [first, second, ..] => {
                let (first, second) =
                    tokio::join!(self.courier.deliver(first), self.courier.deliver(second));
                second.or(first)
            }
        }
    }
}
