//! Records single sign-on (SSO) logons, and saves the filters that choose which firewall hears of
//! them. [`crate::accounting::sso`] does the sending.

use std::net::IpAddr;
use std::sync::Arc;

use crate::model::{Id, SsoFilterObject, SsoGroupFilter, SsoLogon, normalize_username};
use crate::store::{Snapshot, Transaction, ValidationError};

/// Records a logon. It renews the same user's logon at that address, and ends anyone else's.
///
/// `Auth::admit_logon` returns a logon without an address, which the caller must fill in first.
pub fn log_on(transaction: &mut Transaction, mut logon: SsoLogon) -> Result<(), ValidationError> {
    if let Some(existing) = logon.address.and_then(|address| find_logon(transaction, address)) {
        // Unlike `log_off`, this compares the exact spelling. So `Alice` after `alice` is not a
        // renewal: the old logon ends, and the firewalls are told of a new one.
        if existing.username == logon.username {
            logon.id = existing.id;
            // These record which firewalls know of the logon, and so are owed a Stop when it ends.
            logon.notifications = existing.notifications.clone();
        } else {
            end_logon(transaction, &existing)?;
        }
    }
    transaction.put(logon)?;
    Ok(())
}

/// Ends the logon at `address`, if it belongs to `username`. The case of the name is ignored.
pub fn log_off(
    transaction: &mut Transaction,
    username: &str,
    address: IpAddr,
) -> Result<(), ValidationError> {
    if let Some(logon) = find_logon(transaction, address)
        && normalize_username(&logon.username) == normalize_username(username)
    {
        end_logon(transaction, &logon)?;
    }
    Ok(())
}

/// Ends the logon at `address`, whoever it belongs to.
pub fn log_off_address(
    transaction: &mut Transaction,
    address: IpAddr,
) -> Result<(), ValidationError> {
    if let Some(logon) = find_logon(transaction, address) {
        end_logon(transaction, &logon)?;
    }
    Ok(())
}

/// Marks a logon as ended. Its record stays until the firewalls have been told.
pub fn end_logon(transaction: &mut Transaction, logon: &SsoLogon) -> Result<(), ValidationError> {
    transaction.put(SsoLogon { ended: true, ..logon.clone() })?;
    Ok(())
}

/// Finds the current logon at `address`. An ended logon has no unique key, so it is never found.
fn find_logon(view: &Snapshot, address: IpAddr) -> Option<Arc<SsoLogon>> {
    view.table::<SsoLogon>().find_by_key(&address.to_string()).cloned()
}

/// Stores a firewall's filter. A filter that has groups or objects is always `filtered`.
pub fn save_group_filter(
    transaction: &mut Transaction,
    mut filter: SsoGroupFilter,
) -> Result<Id<SsoGroupFilter>, ValidationError> {
    let is_firewall_taken = (transaction.table::<SsoGroupFilter>().iter()).any(|other| {
        other.id != filter.id && other.host == filter.host && other.port == filter.port
    });
    if is_firewall_taken {
        return Err(ValidationError::for_field(
            "nasname",
            "A group filter with that nasname already exists.",
        ));
    }
    let has_objects =
        transaction.table::<SsoFilterObject>().linking_to(filter.id.link()).next().is_some();
    if has_objects || !filter.groups.is_empty() {
        filter.filtered = true;
    }
    transaction.put(filter)
}

/// Stores a filter object: a user, a group or a directory container that a filter selects.
///
/// From then on the filter passes only what it selects. It stays restrictive even after its last
/// object is deleted, until an administrator turns `filtered` off.
pub fn save_filter_object(
    transaction: &mut Transaction,
    object: SsoFilterObject,
) -> Result<Id<SsoFilterObject>, ValidationError> {
    if let Some(filter) = transaction.get(object.filter)
        && !filter.filtered
    {
        transaction.put(SsoGroupFilter { filtered: true, ..SsoGroupFilter::clone(filter) })?;
    }
    transaction.put(object)
}
