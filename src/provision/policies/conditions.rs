//! Saves and deletes the time ranges and device groups that policies and rules name.

use crate::model::{
    DeviceGroup, Id, Link, PermissionArea, Permissions, RadiusPolicy, Record, TacacsPolicy,
    TacacsRule, TimeRange,
};
use crate::store::{Snapshot, Transaction, ValidationError};

pub fn save_time_range(
    transaction: &mut Transaction,
    permissions: Permissions,
    range: TimeRange,
) -> Result<Id<TimeRange>, ValidationError> {
    check_may_change(transaction, permissions, range.id.link())?;
    if range.periods.is_empty() {
        return Err(ValidationError::for_field("periods", "Give at least one period."));
    }
    for (index, period) in range.periods.iter().enumerate() {
        if let Err(error) = period.check() {
            return Err(ValidationError::for_field(
                "periods",
                format!("Period {}: {error}", index + 1),
            ));
        }
    }
    transaction.put(range)
}

pub fn save_device_group(
    transaction: &mut Transaction,
    permissions: Permissions,
    mut group: DeviceGroup,
) -> Result<Id<DeviceGroup>, ValidationError> {
    check_may_change(transaction, permissions, group.id.link())?;
    group.radius_clients.sort_unstable();
    group.radius_clients.dedup();
    group.tacacs_clients.sort_unstable();
    group.tacacs_clients.dedup();
    transaction.put(group)
}

/// Deletes a time range or a device group, unless a condition names it. Dropping it from the
/// condition would widen the policy, and matching nothing would send requests on to a later one.
pub fn delete_unless_named<R: Record>(
    transaction: &mut Transaction,
    record: &R,
) -> Result<(), ValidationError> {
    let link = record.id().link();
    let holder = describe_holder::<RadiusPolicy>(transaction, link)
        .or_else(|| describe_tacacs_holder(transaction, link));
    if let Some(holder) = holder {
        let message =
            format!("This {} is a condition of {holder}. Take it out there first.", R::NOUN);
        return Err(ValidationError::new(message));
    }
    transaction.delete(record.id())
}

/// The resources are in the area of RADIUS policies. A change to a record that TACACS+ relies on
/// changes who may manage devices, so it needs the permission for that too.
fn check_may_change(
    view: &Snapshot,
    permissions: Permissions,
    record: Link,
) -> Result<(), ValidationError> {
    if let Some(holder) = describe_tacacs_holder(view, record)
        && !permissions.contains(Permissions::change(PermissionArea::TacacsPolicies))
    {
        let message =
            format!("This is a condition of {holder}, so it needs change_tacpluspolicies.");
        return Err(ValidationError::forbidden(message));
    }
    Ok(())
}

fn describe_tacacs_holder(view: &Snapshot, named: Link) -> Option<String> {
    describe_holder::<TacacsPolicy>(view, named)
        .or_else(|| describe_holder::<TacacsRule>(view, named))
}

/// Describes the first record of kind `R` that links to `named`.
fn describe_holder<R: Record>(view: &Snapshot, named: Link) -> Option<String> {
    let holder = view.table::<R>().linking_to(named).next()?;
    Some(format!("the {} \"{}\"", R::NOUN, holder.unique_key()?.value))
}
