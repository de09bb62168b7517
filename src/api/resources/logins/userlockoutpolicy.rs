//! `/userlockoutpolicy/`: when accounts are locked after failed logins, or disabled for inactivity.

use crate::api::resource::{BoolField, NumberField, Resource, at};
use crate::model::{Id, LockoutPolicy, PermissionArea};
use crate::store::{Transaction, ValidationError};

const PERIOD_FIELD: &str = "failed_login_lockout_period";
const MIN_PERIOD_SECONDS: u32 = 60;
const MAX_PERIOD_SECONDS: u32 = 86_400;

pub fn declare() -> Resource<LockoutPolicy> {
    let mut resource = Resource::<LockoutPolicy>::singleton(
        "userlockoutpolicy",
        PermissionArea::Lockout,
        "Settings for locking accounts after failed logins, and for disabling unused ones.",
    );
    resource
        .field("failed_login_lockout", BoolField, "Lock an account after too many failed logins.")
        .stored_at(at!(lock_on_failures))
        .required();
    resource
        .field(
            "failed_login_lockout_max_attempts",
            NumberField(1, 20),
            "This many failed logins in a row lock the account.",
        )
        .stored_at(at!(max_attempts));
    resource
        .field(
            "failed_login_lockout_permanent",
            BoolField,
            "Keep the account locked until an administrator activates it.",
        )
        .stored_at(at!(permanent));
    resource
        .field(
            PERIOD_FIELD,
            NumberField(0, MAX_PERIOD_SECONDS),
            "How many seconds a lock lasts. The minimum is 60. While locks are permanent, this is \
            shown as 0.",
        )
        .stored_at(at!(period_seconds));
    resource
        .field("inactivity_lockout", BoolField, "Disable accounts that go unused.")
        .stored_at(at!(disable_on_inactivity));
    resource
        .field(
            "inactivity_lockout_period",
            NumberField(1, 1825),
            "An account counts as unused after this many days without a login.",
        )
        .stored_at(at!(inactivity_days));
    resource.save = |writer, draft| save_policy(writer.transaction, draft.record);
    resource
}

fn save_policy(
    transaction: &mut Transaction,
    mut policy: LockoutPolicy,
) -> Result<Id<LockoutPolicy>, ValidationError> {
    // A permanent policy shows a period of 0, so a caller may send that back. They may do so even
    // in the request that makes locks temporary again.
    let may_be_zero = policy.permanent || transaction.lockout_policy().permanent;
    let is_valid =
        policy.period_seconds >= MIN_PERIOD_SECONDS || (policy.period_seconds == 0 && may_be_zero);
    if !is_valid {
        let message = format!(
            "This must be a whole number from {MIN_PERIOD_SECONDS} to {MAX_PERIOD_SECONDS}."
        );
        return Err(ValidationError::for_field(PERIOD_FIELD, message));
    }
    if policy.permanent {
        policy.period_seconds = 0;
    } else if policy.period_seconds == 0 {
        policy.period_seconds = LockoutPolicy::DEFAULT_PERIOD_SECONDS;
    }
    transaction.put(policy)
}
