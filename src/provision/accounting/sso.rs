//! Single sign-on: who is logged on, and the filters of the firewalls that are told.

use std::net::IpAddr;

use crate::model::{Id, SsoFilterObject, SsoGroupFilter, SsoLogon, normalize_username};
use crate::store::{Transaction, ValidationError};

/// It takes the place of whoever was at that address.
pub fn log_on(transaction: &mut Transaction, mut logon: SsoLogon) -> Result<(), ValidationError> {
    let address = logon.address.map(|address| address.to_string()).unwrap_or_default();
    match transaction.table::<SsoLogon>().find_by_key(&address).cloned() {
        Some(old) if old.username == logon.username => {
            (logon.id, logon.notifications) = (old.id, old.notifications.clone())
        }
        Some(old) => end_logon(transaction, &old)?,
        None => {}
    }
    transaction.put(logon).map(drop)
}

pub fn log_off(
    transaction: &mut Transaction,
    name: &str,
    address: IpAddr,
) -> Result<(), ValidationError> {
    let logon = transaction.table::<SsoLogon>().find_by_key(&address.to_string()).cloned();
    let logon =
        logon.filter(|logon| normalize_username(&logon.username) == normalize_username(name));
    logon.map_or(Ok(()), |logon| end_logon(transaction, &logon))
}

pub fn log_off_address(
    transaction: &mut Transaction,
    address: IpAddr,
) -> Result<(), ValidationError> {
    let logon = transaction.table::<SsoLogon>().find_by_key(&address.to_string()).cloned();
    logon.map_or(Ok(()), |logon| end_logon(transaction, &logon))
}

pub fn end_logon(transaction: &mut Transaction, logon: &SsoLogon) -> Result<(), ValidationError> {
    transaction.put(SsoLogon { ended: true, ..logon.clone() }).map(drop)
}

pub fn save_group_filter(
    transaction: &mut Transaction,
    filter: SsoGroupFilter,
) -> Result<Id<SsoGroupFilter>, ValidationError> {
    let is_twin = |other: &SsoGroupFilter| {
        other.id != filter.id && (&other.host, other.port) == (&filter.host, filter.port)
    };
    if transaction.table::<SsoGroupFilter>().iter().any(|other| is_twin(other)) {
        return Err(ValidationError::for_field(
            "nasname",
            "A group filter with that nasname already exists.",
        ));
    }
    let has_objects =
        transaction.table::<SsoFilterObject>().linking_to(filter.id.link()).next().is_some();
    let filtered = filter.filtered || has_objects || !filter.groups.is_empty();
    transaction.put(SsoGroupFilter { filtered, ..filter })
}

pub fn save_filter_object(
    transaction: &mut Transaction,
    object: SsoFilterObject,
) -> Result<Id<SsoFilterObject>, ValidationError> {
    if let Some(open) = transaction.get(object.filter).filter(|filter| !filter.filtered) {
        transaction.put(SsoGroupFilter { filtered: true, ..SsoGroupFilter::clone(open) })?;
    }
    transaction.put(object)
}
