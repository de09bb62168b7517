//! The SNMP frontend: a read-only agent for v1 and v2c, which also sends traps.
//!
//! `agent` answers requests, `mib` lists the objects that they can read, and `traps` raises alarms.

mod agent;
mod mib;
mod traps;

use std::sync::Arc;

use crate::audit::Audit;
use crate::store::Store;

/// Answers SNMP requests and sends traps, with settings from the store and figures from the audit
/// counters.
#[derive(Clone)]
pub struct SnmpAgent {
    pub store: Arc<Store>,
    pub audit: Arc<Audit>,
}
