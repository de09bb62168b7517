//! Logs users on and off, for single sign-on.

use std::net::IpAddr;

use crate::model::{Logon, fold_name};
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
