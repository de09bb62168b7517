//! A named set of RADIUS and TACACS+ clients, to which policies and rules can be limited.

use serde::{Deserialize, Serialize};

use crate::model::{Id, Link, RadiusClient, Record, TacacsClient, UniqueKey};

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct DeviceGroup {
    pub id: Id<Self>,
    pub name: String,
    /// Both lists are sorted by id, so that a request finds its client quickly.
    pub radius_clients: Vec<Id<RadiusClient>>,
    pub tacacs_clients: Vec<Id<TacacsClient>>,
}

impl DeviceGroup {
    /// Returns true if the client behind this link is a member, whichever protocol it speaks.
    pub fn contains(&self, client: Link) -> bool {
        if let Some(id) = client.as_id::<RadiusClient>() {
            return self.radius_clients.binary_search(&id).is_ok();
        }
        client.as_id().is_some_and(|id| self.tacacs_clients.binary_search(&id).is_ok())
    }
}

impl Record for DeviceGroup {
    const NOUN: &'static str = "device group";
    const MAX_RECORDS: usize = 1000;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        UniqueKey::from_name(&self.name)
    }

    fn links(&self) -> Vec<Link> {
        let radius = self.radius_clients.iter().map(|client| client.link());
        radius.chain(self.tacacs_clients.iter().map(|client| client.link())).collect()
    }

    fn on_link_deleted(&self, deleted: Link) -> Option<Self> {
        let mut group = self.clone();
        group.radius_clients.retain(|client| client.link() != deleted);
        group.tacacs_clients.retain(|client| client.link() != deleted);
        Some(group)
    }
}
