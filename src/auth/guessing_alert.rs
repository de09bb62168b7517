//! Tells the operator and the user that someone keeps guessing the user's one-time codes.

use super::Auth;
use crate::audit::{Event, EventOutcome, Protocol};
use crate::model::{Reason, Timestamp, User};

impl Auth {
    pub(super) fn report_guessed_codes(&self, user: &User, now: Timestamp) {
        let event = Event::new(now, Protocol::System, EventOutcome::Error, Reason::CodesGuessed);
        self.audit.record(&Event { username: &user.name, ..event });

        let advice = if user.has_password() {
            "A code is asked for only after the right password. So if this was not you, your \
            password has probably been stolen. Change it now, and tell your help desk."
        } else {
            "If this was not you, someone is trying to guess your codes. Tell your help desk."
        };
        let text = format!(
            "The account {} has been locked several times because of wrong one-time codes, last \
            at {now}.\n\n{advice}\n\nFurther locks will last longer. Your help desk can end one.",
            user.name
        );
        self.outbound.send_notice(user, "Someone may be guessing your one-time codes", text);
    }
}
