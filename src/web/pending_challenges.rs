//! Keeps the challenges of sign-ins that are half done, such as those that wait for an OTP.
//!
//! The page gets a ticket in place of the challenge, and sends it back with the answer. A ticket is
//! the user's key, a dot, and random text.

use std::collections::HashMap;

use parking_lot::Mutex;

use crate::auth::Challenge;
use crate::crypto::{constant_time_eq, random};
use crate::model::Timestamp;
use crate::page::session::WebApp;

/// The portal takes no further challenge while this many are pending. The console always does:
/// administrators are few, and users must not be able to crowd them out.
const MAX_PENDING: usize = 10_000;
const TICKET_SECRET_LENGTH: usize = 32;

/// The challenges that wait for an answer. A user has one at a time in each application, however
/// they spell their name.
#[derive(Default)]
pub struct PendingChallenges(Mutex<HashMap<ChallengeOwner, TicketedChallenge>>);

#[derive(PartialEq, Eq, Hash)]
struct ChallengeOwner {
    app: WebApp,
    /// See [`Challenge::user_key`].
    user_key: String,
}

struct TicketedChallenge {
    ticket: String,
    challenge: Box<Challenge>,
}

impl PendingChallenges {
    /// Keeps a challenge in place of any earlier one of its user, and returns its ticket. Returns
    /// `None` if there is no room.
    pub fn insert(&self, app: WebApp, challenge: Box<Challenge>, now: Timestamp) -> Option<String> {
        let user_key = challenge.user_key();
        let ticket = format!("{user_key}.{}", random::alphanumeric(TICKET_SECRET_LENGTH));

        let mut pending = self.0.lock();
        // Expired challenges are dropped only when the map would otherwise have to grow, or refuse.
        if pending.len() >= pending.capacity().min(MAX_PENDING) {
            pending.retain(|_, entry| !entry.challenge.has_expired(now));
        }
        if app == WebApp::Portal && pending.len() >= MAX_PENDING {
            return None;
        }
        let entry = TicketedChallenge { ticket: ticket.clone(), challenge };
        pending.insert(ChallengeOwner { app, user_key }, entry);
        Some(ticket)
    }

    /// Removes and returns the challenge that `ticket` is for. A wrong ticket removes nothing.
    pub fn take(&self, app: WebApp, ticket: &str) -> Option<Box<Challenge>> {
        let (user_key, _secret) = ticket.rsplit_once('.')?;
        let owner = ChallengeOwner { app, user_key: user_key.into() };

        let mut pending = self.0.lock();
        if !constant_time_eq(pending.get(&owner)?.ticket.as_bytes(), ticket.as_bytes()) {
            return None;
        }
        pending.remove(&owner).map(|entry| entry.challenge)
    }
}
