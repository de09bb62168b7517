//! Sends one-time codes by mail and SMS.

use super::{Auth, admission};
use crate::crypto::MasterKey;
use crate::model::{Account, LoginState, Reason, SentCode, Timestamp, User};
use crate::remote::{DeliveryError, OutboundMessage};

pub enum SendCodeError {
    Refused(Reason),
    Undelivered(DeliveryError),
}

/// Makes a new code, which voids the last, and returns the messages that carry it.
pub(super) fn issue(
    key: &MasterKey,
    user: &User,
    state: &mut LoginState,
    now: Timestamp,
) -> Result<Vec<OutboundMessage>, Reason> {
    let by = user.code_delivery.ok_or(Reason::NoToken)?;
    let sent =
        SentCode::issue(state.sent_code.as_deref(), key, user, now).ok_or(Reason::TooManyCodes)?;
    let (code, minutes) = (sent.derive_code(key), SentCode::LIFETIME_SECONDS / 60);
    let text = || format!("Your one-time code is {code}. It expires in {minutes} minutes.");
    let messages = by
        .required_fields()
        .iter()
        .map(|by| OutboundMessage::new(user, *by, "Your one-time code", text()));
    let messages = messages.collect();
    state.replace_sent_code(sent);
    Ok(messages)
}

impl Auth {
    /// For an application that will ask the user for the code itself.
    pub async fn send_code(&self, account: &Account, now: Timestamp) -> Result<(), SendCodeError> {
        let refusal = admission::refusal(self.store.view().account_status(account, now));
        let (user, key) = (&account.user, self.store.master_key());
        let (messages, ticket) = {
            let mut state = account.lock_state();
            let messages = refusal.map_or_else(|| issue(key, user, &mut state, now), Err);
            (
                messages.map_err(SendCodeError::Refused)?,
                self.store.save_state(user.id.number(), &user.state),
            )
        };
        let synced = self.store.wait_for_sync(ticket).await;
        synced.map_err(|error| {
            SendCodeError::Undelivered(DeliveryError::Failed(error.to_string()))
        })?;
        self.deliver_code(&messages).await.map_err(SendCodeError::Undelivered)
    }

    /// A code that goes two ways needs to arrive by only one.
    pub(super) async fn deliver_code(
        &self,
        messages: &[OutboundMessage],
    ) -> Result<(), DeliveryError> {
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
