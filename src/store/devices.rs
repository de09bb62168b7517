//! Finds the client, and its policies, that a source address belongs to.

use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;
use prefix_trie::joint::JointPrefixMap;

use super::Snapshot;
use crate::model::{Attachment, Client, Policy, Record, Stored};

/// A client with its policies in the order they are tried.
pub struct Device<P: Policy, K> {
    pub client: Arc<P::Client>,
    pub policies: Vec<Arc<P>>,
    /// What its protocol computes ahead of time from the shared secret.
    pub key: K,
}

pub(super) struct Devices<P: Policy, K>(JointPrefixMap<IpNet, Arc<Device<P, K>>>);

impl<P: Policy, K> Devices<P, K>
where
    Attachment<P>: Record,
{
    pub fn depends_on(kind: u8) -> bool {
        [P::KIND, <P::Client>::KIND, <Attachment<P>>::KIND].contains(&kind)
    }

    pub fn build(snapshot: &Snapshot, key: impl Fn(&P::Client) -> K) -> Self {
        let mut clients: Vec<_> = snapshot.table::<P::Client>().iter().collect();
        clients.sort_by_cached_key(|client| client.address().size());
        let mut trie = JointPrefixMap::new();
        for client in clients {
            let attachments = snapshot.table::<Attachment<P>>().linked(client.id().link());
            let mut policies: Vec<_> =
                attachments.filter_map(|link| snapshot.get(link.policy).cloned()).collect();
            policies.sort_by_key(|policy| (policy.priority(), policy.id()));
            let device = Arc::new(Device { client: client.clone(), policies, key: key(client) });
            // A wide range has narrow blocks at its ends. Smaller clients went in first, so one
            // that covers such a block keeps it, and the longest prefix is the smallest client.
            for block in client.address().blocks() {
                if trie.get_lpm(block).is_none() {
                    trie.insert(*block, device.clone());
                }
            }
        }
        Self(trie)
    }

    pub fn find(&self, address: IpAddr) -> Option<&Arc<Device<P, K>>> {
        self.0.get_lpm(&address.to_canonical().into()).map(|(_, device)| device)
    }
}

impl<P: Policy, K> Default for Devices<P, K> {
    fn default() -> Self {
        Self(JointPrefixMap::new())
    }
}
