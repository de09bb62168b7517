//! Challenges that wait for their answer, by State.

use std::collections::HashMap;

use parking_lot::Mutex;

use crate::auth::Challenge;
use crate::crypto::random;
use crate::model::{AuthMethod, Id, RadiusClient, RadiusPolicy, Timestamp};

/// About 200 bytes each.
const MAX_OPEN: usize = 100_000;
/// One user who knows a password cannot fill the table.
const MAX_PER_USER: usize = 128;

type State = [u8; 16];

pub(super) struct Open {
    pub client: Id<RadiusClient>,
    /// The answer is judged under it, since a device may send other attributes the second time.
    pub policy: Id<RadiusPolicy>,
    pub method: AuthMethod,
    pub challenge: Box<Challenge>,
}

#[derive(Default)]
pub(super) struct Challenges(Mutex<Table>);

#[derive(Default)]
struct Table {
    open: HashMap<State, Open>,
    per_user: HashMap<String, usize>,
    swept: u64,
}

impl Challenges {
    /// `None` if there is no room.
    pub fn insert(&self, open: Open, now: Timestamp) -> Option<State> {
        let (state, mut table) = (random::bytes(), self.0.lock());
        table.sweep(now);
        let full = table.open.len() >= MAX_OPEN;
        let user = open.challenge.user_key();
        if full || table.per_user.get(&user).is_some_and(|count| *count >= MAX_PER_USER) {
            return None;
        }
        *table.per_user.entry(user).or_default() += 1;
        table.open.insert(state, open);
        Some(state)
    }

    /// A State works once, and only from the client that was given it.
    pub fn take(&self, state: &[u8], client: Id<RadiusClient>) -> Option<Open> {
        let mut table = self.0.lock();
        table.open.get(state).filter(|open| open.client == client)?;
        let open = table.open.remove(state)?;
        release(&mut table.per_user, &open);
        Some(open)
    }
}

impl Table {
    fn sweep(&mut self, now: Timestamp) {
        if now.seconds().abs_diff(self.swept) >= 10 {
            self.swept = now.seconds();
            for (_, expired) in self.open.extract_if(|_, open| open.challenge.has_expired(now)) {
                release(&mut self.per_user, &expired);
            }
        }
    }
}

fn release(per_user: &mut HashMap<String, usize>, open: &Open) {
    let user = open.challenge.user_key();
    if let Some(count @ 2..) = per_user.remove(&user) {
        per_user.insert(user, count - 1);
    }
}
