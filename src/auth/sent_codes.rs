//! Sends one-time codes by mail and SMS.

use super::Auth;
use super::access::{StatusRule, check_account_status};
use crate::crypto::MasterKey;
use crate::model::{Account, LoginState, Reason, SentCode, Timestamp, User};
use crate::remote::{DeliveryError, OutboundMessage};

pub enum SendCodeError {
    /// The user may not have a code now.
    Refused(Reason),
    Undelivered(DeliveryError),
}

/// Makes a new code, which voids the last, and returns the messages that carry it.
pub(super) fn issue_code(
    key: &MasterKey,
    user: &User,
    state: &mut LoginState,
    now: Timestamp,
) -> Result<Vec<OutboundMessage>, Reason> {
    let delivery = user.code_delivery.ok_or(Reason::NoToken)?;
    let sent_code = SentCode::issue(state.sent_code.as_deref(), key, user, now);
    let sent_code = sent_code.ok_or(Reason::TooManyCodes)?;
    let code = sent_code.derive_code(key);
    let minutes = SentCode::LIFETIME_SECONDS / 60;
    let mut messages = Vec::new();
    for address_field in delivery.required_fields() {
        let text = format!("Your one-time code is {code}. It expires in {minutes} minutes.");
        messages.push(OutboundMessage::new(user, *address_field, "Your one-time code", text));
    }
    state.replace_sent_code(sent_code);
    Ok(messages)
}

impl Auth {
    /// Sends a code outside a login, for an application that will ask the user for it itself.
    pub async fn send_code(&self, account: &Account, now: Timestamp) -> Result<(), SendCodeError> {
        check_account_status(&self.store.view(), account, StatusRule::NoGuess, now)
            .map_err(SendCodeError::Refused)?;
        let user = &account.user;
        let messages;
        let ticket;
        {
            let mut state = account.lock_state();
            messages = issue_code(self.store.master_key(), user, &mut state, now)
                .map_err(SendCodeError::Refused)?;
            ticket = self.store.save_state(user.id.number(), &user.state);
        }
        if let Err(error) = self.store.wait_for_sync(ticket).await {
            return Err(SendCodeError::Undelivered(DeliveryError::Failed(error.to_string())));
        }
        self.deliver_any(&messages).await.map_err(SendCodeError::Undelivered)
    }

    /// Sends a code or a push. One that goes by both mail and SMS needs to arrive by only one.
    pub(super) async fn deliver_any(
        &self,
        messages: &[OutboundMessage],
    ) -> Result<(), DeliveryError> {
        match messages {
            [] => Ok(()),
            [only] => self.outbound.deliver(only).await,
            [first, second, ..] => {
                let (first_result, second_result) =
                    tokio::join!(self.outbound.deliver(first), self.outbound.deliver(second));
                second_result.or(first_result)
            }
        }
    }
}
