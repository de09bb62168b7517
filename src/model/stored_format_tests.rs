//! Checks the structs that are stored as arrays. Existing databases and backups hold them in that
//! form, so it must not change.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{
    FailedDisconnect, FailedUpload, FirewallAddress, LdapImportRun, Revocation, RevocationReason,
    Timestamp,
};

const TIME: Timestamp = Timestamp::from_seconds(1_900_000_000);

/// Asserts that `value` is written as the same MessagePack as `tuple`, and is read back from it.
#[track_caller]
fn assert_stored_as<T: Serialize + DeserializeOwned>(value: &T, tuple: &impl Serialize) {
    let stored = rmp_serde::to_vec_named(tuple).unwrap();
    assert_eq!(rmp_serde::to_vec_named(value).unwrap(), stored);

    let read_back: T = rmp_serde::from_slice(&stored).unwrap();
    assert_eq!(rmp_serde::to_vec_named(&read_back).unwrap(), stored);
}

#[test]
fn a_revocation_is_stored_as_an_array() {
    let revocation = Revocation { reason: RevocationReason::Hold, revoked_at: TIME };
    assert_stored_as(&revocation, &(RevocationReason::Hold, TIME));
}

#[test]
fn a_firewall_address_is_stored_as_an_array() {
    let address = FirewallAddress { host: "firewall.example".into(), port: 1813 };
    assert_stored_as(&address, &("firewall.example", 1813));
}

#[test]
fn a_failed_disconnect_is_stored_as_an_array() {
    let failure = FailedDisconnect { failed_at: TIME, reactivation_serial: 3 };
    assert_stored_as(&failure, &(TIME, 3));
}

#[test]
fn a_failed_upload_is_stored_as_an_array() {
    let failure = FailedUpload { failed_at: TIME, message: "530 Not logged in".into() };
    assert_stored_as(&failure, &(TIME, "530 Not logged in"));
}

#[test]
fn an_ldap_import_run_is_stored_as_an_array() {
    let import = LdapImportRun { started_at: TIME, outcome: "Found 2 users".into() };
    assert_stored_as(&import, &(TIME, "Found 2 users"));
}
