//! Single sign-on: who is logged on, and the filters of the firewalls that are told.

use std::net::IpAddr;

use crate::model::{FilterObject, GroupFilter, Id, Logon, fold_name};
use crate::store::{Invalid, Transaction};

/// It takes the place of whoever was at that address.
pub fn log_on(transaction: &mut Transaction, mut logon: Logon) -> Result<(), Invalid> {
    let address = logon.address.map(|address| address.to_string()).unwrap_or_default();
    match transaction.table::<Logon>().find(&address).cloned() {
        Some(old) if old.username == logon.username => {
            (logon.id, logon.told) = (old.id, old.told.clone())
        }
        Some(old) => end(transaction, &old)?,
        None => {}
    }
    transaction.put(logon).map(drop)
}

pub fn log_off(transaction: &mut Transaction, name: &str, address: IpAddr) -> Result<(), Invalid> {
    let logon = transaction.table::<Logon>().find(&address.to_string()).cloned();
    let logon = logon.filter(|logon| fold_name(&logon.username) == fold_name(name));
    logon.map_or(Ok(()), |logon| end(transaction, &logon))
}

pub fn vacate(transaction: &mut Transaction, address: IpAddr) -> Result<(), Invalid> {
    let logon = transaction.table::<Logon>().find(&address.to_string()).cloned();
    logon.map_or(Ok(()), |logon| end(transaction, &logon))
}

pub fn end(transaction: &mut Transaction, logon: &Logon) -> Result<(), Invalid> {
    transaction.put(Logon { ended: true, ..logon.clone() }).map(drop)
}

pub fn save_filter(
    transaction: &mut Transaction,
    filter: GroupFilter,
) -> Result<Id<GroupFilter>, Invalid> {
    let is_twin = |other: &GroupFilter| {
        other.id != filter.id && (&other.host, other.port) == (&filter.host, filter.port)
    };
    if transaction.table::<GroupFilter>().iter().any(|other| is_twin(other)) {
        return Err(Invalid::field("nasname", "A group filter with that nasname already exists."));
    }
    let has_objects = transaction.table::<FilterObject>().linked(filter.id.link()).next().is_some();
    let filtered = filter.filtered || has_objects || !filter.groups.is_empty();
    transaction.put(GroupFilter { filtered, ..filter })
}

pub fn save_object(
    transaction: &mut Transaction,
    object: FilterObject,
) -> Result<Id<FilterObject>, Invalid> {
    if let Some(open) = transaction.get(object.filter).filter(|filter| !filter.filtered) {
        transaction.put(GroupFilter { filtered: true, ..GroupFilter::clone(open) })?;
    }
    transaction.put(object)
}
