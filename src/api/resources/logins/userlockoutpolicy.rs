//! `/userlockoutpolicy/`.

use crate::api::resource::{BoolField, NumberField, Resource, at};
use crate::model::LockoutPolicy;
use crate::model::PermissionArea;
use crate::store::ValidationError;

pub fn declare() -> Resource<LockoutPolicy> {
    let mut r = Resource::<LockoutPolicy>::singleton(
        "userlockoutpolicy",
        PermissionArea::Lockout,
        "When accounts are locked.",
    );
    r.field("failed_login_lockout", BoolField, "Failed logins lock an account.")
        .stored_at(at!(lock_on_failures))
        .required();
    r.field(
        "failed_login_lockout_max_attempts",
        NumberField(1, 20),
        "This many failures in a row lock it.",
    )
    .stored_at(at!(max_attempts));
    r.field(
        "failed_login_lockout_permanent",
        BoolField,
        "It stays locked until an administrator activates it.",
    )
    .stored_at(at!(permanent));
    r.field(PERIOD, NumberField(0, 86_400), "Seconds, from 60; 0 while locks are permanent.")
        .stored_at(at!(period_seconds));
    r.field("inactivity_lockout", BoolField, "Unused accounts are disabled.")
        .stored_at(at!(disable_on_inactivity));
    r.field("inactivity_lockout_period", NumberField(1, 1825), "Days without a login.")
        .stored_at(at!(inactivity_days));
    r.save = |w, draft| {
        let mut policy = draft.record;
        // 0 is what a permanent policy shows, so it may come back in a request.
        let may_be_zero = policy.permanent || w.transaction.lockout_policy().permanent;
        policy.period_seconds = match policy.period_seconds {
            60.. | 0 if policy.permanent => 0,
            0 if may_be_zero => LockoutPolicy::DEFAULT_PERIOD_SECONDS,
            period @ 60.. => period,
            _ => {
                return Err(ValidationError::for_field(
                    PERIOD,
                    "This must be a whole number from 60 to 86400.",
                ));
            }
        };
        w.transaction.put(policy)
    };
    r
}

const PERIOD: &str = "failed_login_lockout_period";
