//! Chooses between the primary and the secondary server of a pair.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// After the primary fails, the secondary is tried first for this long, so that each request does
/// not have to wait for the primary to time out.
const PRIMARY_HOLD_DOWN: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum FailoverRole {
    Primary,
    Secondary,
}

/// Remembers for a while that a pair's primary server has failed.
#[derive(Default)]
pub(super) struct Failover {
    primary_failed_at: Mutex<Option<Instant>>,
}

impl Failover {
    /// Returns the servers to try, in order.
    pub fn order(&self, has_secondary: bool) -> &'static [FailoverRole] {
        if !has_secondary {
            return &[FailoverRole::Primary];
        }
        let failed_at = *self.primary_failed_at.lock();
        if failed_at.is_some_and(|failed_at| failed_at.elapsed() < PRIMARY_HOLD_DOWN) {
            &[FailoverRole::Secondary, FailoverRole::Primary]
        } else {
            &[FailoverRole::Primary, FailoverRole::Secondary]
        }
    }

    pub fn record_success(&self, role: FailoverRole) {
        if role == FailoverRole::Primary {
            *self.primary_failed_at.lock() = None;
        }
    }

    pub fn record_failure(&self, role: FailoverRole) {
        if role == FailoverRole::Primary {
            *self.primary_failed_at.lock() = Some(Instant::now());
        }
    }
}

/// Puts the error from each server that was tried into one message.
pub(super) fn join_errors(errors: &[impl ToString]) -> String {
    errors.iter().map(ToString::to_string).collect::<Vec<_>>().join("; ")
}

#[cfg(test)]
mod tests {
    use super::FailoverRole::{Primary, Secondary};
    use super::*;

    #[test]
    fn the_secondary_goes_first_until_the_primary_answers_again() {
        let failover = Failover::default();
        assert_eq!(failover.order(true), [Primary, Secondary]);

        failover.record_failure(Primary);
        failover.record_success(Secondary);
        assert_eq!(failover.order(true), [Secondary, Primary]);
        assert_eq!(failover.order(false), [Primary]);

        failover.record_success(Primary);
        assert_eq!(failover.order(true), [Primary, Secondary]);
    }
}
