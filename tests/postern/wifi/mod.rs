//! Tests of EAP, with wpa_supplicant's `eapol_test` as the device, and of the user certificates
//! that EAP-TLS needs.

mod authority;
mod certificates;
mod late_changes;
mod passwords;
pub mod pki;
mod relay;
mod scep;
pub mod supplicant;
