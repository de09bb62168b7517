//! The SNMP front door: a read-only agent for v1 and v2c, and traps.

mod agent;
mod mib;
mod traps;

use std::sync::Arc;

use crate::audit::Audit;
use crate::store::Store;

#[derive(Clone)]
pub struct SnmpAgent {
    pub store: Arc<Store>,
    pub audit: Arc<Audit>,
}
