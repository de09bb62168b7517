//! Lets a security key work on both HTTPS listeners.
//!
//! A key is bound to the origin at which it was registered, and an origin includes its port. Giving
//! the public pages their own listener moves either the portal or the console to another port,
//! which must not shut out whoever has a key.

use super::Auth;
use crate::model::ExternalAddress;
use crate::store::Snapshot;

impl Auth {
    /// Makes a key work at each of these ports of the host where it was registered.
    pub fn share_security_keys_between(&self, listener_ports: Vec<u16>) {
        self.web_ports.get_or_init(|| listener_ports);
    }

    /// Lists the ports at which a key works, beside the one where it was registered.
    pub(super) fn security_key_ports(&self, view: &Snapshot) -> Vec<u16> {
        let Some(listener_ports) = self.web_ports.get() else {
            return Vec::new();
        };
        let mut ports = listener_ports.clone();
        // Behind a proxy, browsers use a port that no listener has.
        ports.extend(view.singleton::<ExternalAddress>().port());
        ports
    }
}
