//! `/userlockoutpolicy/`.

use crate::api::resource::{Flag, Number, Resource, at};
use crate::model::Area;
use crate::model::LockoutPolicy;
use crate::store::Invalid;

pub fn declare() -> Resource<LockoutPolicy> {
    let mut r = Resource::<LockoutPolicy>::singleton(
        "userlockoutpolicy",
        Area::Lockout,
        "When accounts are locked.",
    );
    r.field("failed_login_lockout", Flag, "Failed logins lock an account.")
        .stored(at!(on_failures))
        .required();
    r.field(
        "failed_login_lockout_max_attempts",
        Number(1, 20),
        "This many failures in a row lock it.",
    )
    .stored(at!(max_attempts));
    r.field(
        "failed_login_lockout_permanent",
        Flag,
        "It stays locked until an administrator activates it.",
    )
    .stored(at!(permanent));
    r.field(PERIOD, Number(0, 86_400), "Seconds, from 60; 0 while locks are permanent.")
        .stored(at!(period_seconds));
    r.field("inactivity_lockout", Flag, "Unused accounts are disabled.").stored(at!(on_inactivity));
    r.field("inactivity_lockout_period", Number(1, 1825), "Days without a login.")
        .stored(at!(inactivity_days));
    r.save = |w, draft| {
        let mut policy = draft.record;
        // 0 is what a permanent policy shows, so it may come back in a request.
        let may_be_zero = policy.permanent || w.transaction.lockout().permanent;
        policy.period_seconds = match policy.period_seconds {
            60.. | 0 if policy.permanent => 0,
            0 if may_be_zero => LockoutPolicy::DEFAULT_PERIOD,
            period @ 60.. => period,
            _ => {
                return Err(Invalid::field(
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
