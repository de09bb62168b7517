//! Finds the client, and its policies, that a source address or a certificate belongs to.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;
use prefix_trie::joint::JointPrefixMap;
use rustls::CertificateError;
use rustls::pki_types::CertificateDer;

use super::Snapshot;
use crate::crypto::trust;
use crate::model::{
    Client, Id, Policy, PolicyAttachment, Record, RecordKind, Timestamp, TrustedCa,
};

/// A client with its policies in the order they are tried.
pub struct ResolvedClient<P: Policy, K> {
    pub client: Arc<P::Client>,
    pub policies: Vec<Arc<P>>,
    /// What its protocol computes ahead of time from the shared secret.
    pub precomputed_key: K,
    authority: Option<Arc<TrustedCa>>,
}

pub struct ClientIndex<P: Policy, K> {
    /// `None` where the smallest client must use TLS.
    by_address: JointPrefixMap<IpNet, Option<Arc<ResolvedClient<P, K>>>>,
    by_id: foldhash::HashMap<u32, Arc<ResolvedClient<P, K>>>,
    by_certificate: HashMap<String, Arc<ResolvedClient<P, K>>>,
    /// The addresses of those.
    tls_sources: JointPrefixMap<IpNet, ()>,
}

impl<P: Policy, K> ClientIndex<P, K>
where
    PolicyAttachment<P>: Record,
{
    pub(super) fn depends_on(kind: u8) -> bool {
        [P::KIND, <P::Client>::KIND, <PolicyAttachment<P>>::KIND, TrustedCa::KIND].contains(&kind)
    }

    pub(super) fn build(snapshot: &Snapshot, key: impl Fn(&P::Client) -> K) -> Self {
        let mut clients: Vec<_> = snapshot.table::<P::Client>().iter().collect();
        clients.sort_by_cached_key(|client| {
            (client.address().address_count(), client.certificate().is_required())
        });
        let mut new = Self::default();
        for client in clients {
            let policies = snapshot.policies_for_client::<P>(client.id());
            let certificate = client.certificate();
            let authority = certificate.trusted_ca.and_then(|id| snapshot.get(id)).cloned();
            let device = ResolvedClient {
                client: client.clone(),
                policies,
                precomputed_key: key(client),
                authority,
            };
            let device = Arc::new(device);
            new.by_id.insert(client.id().number(), device.clone());
            if certificate.is_required() {
                new.by_certificate.insert(certificate.name.clone(), device.clone());
                for block in client.address().subnets() {
                    new.tls_sources.insert(*block, ());
                }
            }
            // A wide range has narrow blocks at its ends. Smaller clients went in first, so one
            // that covers such a block keeps it, and the longest prefix is the smallest client.
            for block in client.address().subnets() {
                if new.by_address.get_lpm(block).is_none() {
                    new.by_address
                        .insert(*block, (!certificate.is_required()).then(|| device.clone()));
                }
            }
        }
        new
    }

    /// Finds a client by its id, however it connects.
    pub fn find_by_id(&self, id: Id<P::Client>) -> Option<&Arc<ResolvedClient<P, K>>> {
        self.by_id.get(&id.number())
    }

    /// Among the clients that need no certificate.
    pub fn find_by_address(&self, address: IpAddr) -> Option<&Arc<ResolvedClient<P, K>>> {
        self.by_address.get_lpm(&address.to_canonical().into())?.1.as_ref()
    }

    /// Whether a handshake with `address` could lead to a client.
    pub fn expects_tls_from(&self, address: IpAddr) -> bool {
        self.tls_sources.get_lpm(&address.to_canonical().into()).is_some()
    }

    /// The client that `chain` names and proves, if it may send from `address`.
    pub fn verify_certificate(
        &self,
        chain: &[CertificateDer<'_>],
        address: Option<IpAddr>,
        now: Timestamp,
    ) -> Result<&Arc<ResolvedClient<P, K>>, rustls::Error> {
        let names = chain.first().map(|own| trust::host_names(own)).unwrap_or_default();
        let device = names
            .iter()
            .filter_map(|name| self.by_certificate.get(name))
            .find(|device| address.is_none_or(|address| device.client.address().contains(address)));
        let device = device.ok_or(CertificateError::NotValidForName)?;
        let trust = device.authority.as_ref().and_then(|authority| authority.verifier().ok());
        trust.ok_or(CertificateError::UnknownIssuer)?.verify_client(chain, now.seconds())?;
        Ok(device)
    }

    /// Whether `device` is still what [`Self::showing`] would find.
    pub fn is_tls_client_current(&self, device: &Arc<ResolvedClient<P, K>>) -> bool {
        let current = self.by_certificate.get(&device.client.certificate().name);
        current.is_some_and(|current| Arc::ptr_eq(current, device))
    }
}

impl Snapshot {
    /// In the order they are tried.
    pub fn policies_for_client<P: Policy>(&self, client: Id<P::Client>) -> Vec<Arc<P>>
    where
        PolicyAttachment<P>: Record,
    {
        let attachments = self.table::<PolicyAttachment<P>>().linking_to(client.link());
        let mut policies: Vec<_> =
            attachments.filter_map(|link| self.get(link.policy).cloned()).collect();
        policies.sort_by_key(|policy| (policy.priority(), policy.id()));
        policies
    }
}

impl<P: Policy, K> Default for ClientIndex<P, K> {
    fn default() -> Self {
        let (by_address, tls_sources) = (JointPrefixMap::new(), JointPrefixMap::new());
        Self { by_address, by_id: Default::default(), by_certificate: HashMap::new(), tls_sources }
    }
}
