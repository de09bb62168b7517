//! Finds the RADIUS or TACACS+ client that a source address or a certificate belongs to, together
//! with its policies.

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
    Client, Id, Policy, PolicyAttachment, RadiusPolicy, Realm, Record, RecordKind, RemoteServer,
    TacacsPolicy, Timestamp, TrustedCa,
};
use crate::wire::radius::SharedSecret;

pub type ResolvedRadiusClient = ResolvedClient<RadiusPolicy, SharedSecret>;
pub type ResolvedTacacsClient = ResolvedClient<TacacsPolicy, ()>;
pub type RadiusClientIndex = ClientIndex<RadiusPolicy, SharedSecret>;
pub type TacacsClientIndex = ClientIndex<TacacsPolicy, ()>;

/// A client, joined with everything that is needed to handle its packets.
pub struct ResolvedClient<P: Policy, K> {
    pub client: Arc<P::Client>,
    /// The client's policies, in the order in which they are tried.
    pub policies: Vec<Arc<P>>,
    /// True if one of those policies passes a directory's users on to a later one, by their groups.
    pub falls_through_by_directory_groups: bool,
    /// True if those policies differ in their realms or in how a name is written.
    pub reads_names_in_several_ways: bool,
    /// What the protocol computes ahead of time from the shared secret.
    pub precomputed_key: K,
    /// The CA that must have issued the client's certificate, if it connects over TLS.
    trusted_ca: Option<Arc<TrustedCa>>,
}

/// The clients of one protocol, whose policies are of type `P`. The index is rebuilt whenever a
/// record that it depends on changes.
pub struct ClientIndex<P: Policy, K> {
    /// The client with the fewest addresses that covers each subnet. The value is `None` where that
    /// client must use TLS, so that a wider client cannot admit its packets without TLS.
    by_address: JointPrefixMap<IpNet, Option<Arc<ResolvedClient<P, K>>>>,
    by_id: foldhash::HashMap<u32, Arc<ResolvedClient<P, K>>>,
    /// The clients that must use TLS, by the name in their certificates.
    by_certificate_name: HashMap<String, Arc<ResolvedClient<P, K>>>,
    /// The addresses of the clients that must use TLS.
    tls_sources: JointPrefixMap<IpNet, ()>,
}

impl<P: Policy, K> ClientIndex<P, K>
where
    PolicyAttachment<P>: Record,
{
    /// Returns whether a change to a record of this kind makes the index out of date.
    pub(super) fn depends_on(kind: u8) -> bool {
        [P::KIND, <P::Client>::KIND, <PolicyAttachment<P>>::KIND, TrustedCa::KIND, Realm::KIND]
            .contains(&kind)
    }

    pub(super) fn build(snapshot: &Snapshot, precompute_key: impl Fn(&P::Client) -> K) -> Self {
        let mut clients: Vec<_> = snapshot.table::<P::Client>().iter().collect();
        // Of two clients of the same size, the one that needs no certificate goes first.
        clients.sort_by_cached_key(|client| {
            (client.address().address_count(), client.certificate().is_required())
        });
        let mut index = Self::default();
        for client in clients {
            let trusted_ca = client.certificate().trusted_ca.and_then(|id| snapshot.get(id));
            let policies = snapshot.policies_for_client::<P>(client.id());
            let mut all_but_last = policies.iter().rev().skip(1);
            let falls_through_by_directory_groups = all_but_last.any(|policy| {
                policy.falls_through() && snapshot.has_directory_realm(policy.as_ref())
            });
            let mut neighbours = policies.iter().zip(policies.iter().skip(1));
            let reads_names_in_several_ways = neighbours.any(|(earlier, later)| {
                !earlier.access_rules().reads_names_like(later.access_rules())
            });
            index.insert(Arc::new(ResolvedClient {
                client: client.clone(),
                policies,
                falls_through_by_directory_groups,
                reads_names_in_several_ways,
                precomputed_key: precompute_key(client),
                trusted_ca: trusted_ca.cloned(),
            }));
        }
        index
    }

    /// Adds a client. Clients with fewer addresses must be added first.
    fn insert(&mut self, resolved: Arc<ResolvedClient<P, K>>) {
        let client = &resolved.client;
        let requires_tls = client.certificate().is_required();
        self.by_id.insert(client.id().number(), resolved.clone());
        if requires_tls {
            self.by_certificate_name.insert(client.certificate().name.clone(), resolved.clone());
            for subnet in client.address().subnets() {
                self.tls_sources.insert(*subnet, ());
            }
        }
        // A wide range of addresses has narrow subnets at its ends. If a smaller client already
        // covers such a subnet, it keeps it. So the longest prefix is always the smallest client.
        for subnet in client.address().subnets() {
            if self.by_address.get_lpm(subnet).is_none() {
                let entry = if requires_tls { None } else { Some(resolved.clone()) };
                self.by_address.insert(*subnet, entry);
            }
        }
    }

    /// Finds a client by its id, however it connects.
    pub fn find_by_id(&self, id: Id<P::Client>) -> Option<&Arc<ResolvedClient<P, K>>> {
        self.by_id.get(&id.number())
    }

    /// Finds the smallest client that covers `address`. Returns `None` if that client must use TLS.
    pub fn find_by_address(&self, address: IpAddr) -> Option<&Arc<ResolvedClient<P, K>>> {
        let (_subnet, client) = self.by_address.get_lpm(&address.to_canonical().into())?;
        client.as_ref()
    }

    /// Returns whether a TLS handshake with `address` could lead to a client.
    pub fn expects_tls_from(&self, address: IpAddr) -> bool {
        self.tls_sources.get_lpm(&address.to_canonical().into()).is_some()
    }

    /// Finds the client that the certificate names, and verifies `chain` against that client's CA.
    /// If `source` is given, the client's addresses must include it.
    pub fn verify_certificate(
        &self,
        chain: &[CertificateDer<'_>],
        source: Option<IpAddr>,
        now: Timestamp,
    ) -> Result<&Arc<ResolvedClient<P, K>>, rustls::Error> {
        let names = chain.first().map(|leaf| trust::host_names(leaf)).unwrap_or_default();
        let resolved = names
            .iter()
            .filter_map(|name| self.by_certificate_name.get(name))
            .find(|resolved| source.is_none_or(|source| resolved.client.address().contains(source)))
            .ok_or(CertificateError::NotValidForName)?;
        let trusted_ca = resolved.trusted_ca.as_ref().ok_or(CertificateError::UnknownIssuer)?;
        let verifier = trusted_ca.verifier().map_err(|_| CertificateError::UnknownIssuer)?;
        verifier.verify_client(chain, now.seconds())?;
        Ok(resolved)
    }

    /// Returns whether `resolved` is still what [`Self::verify_certificate`] would find. If not, the
    /// index has been rebuilt since, and an open connection must be verified again.
    pub fn is_tls_client_current(&self, resolved: &Arc<ResolvedClient<P, K>>) -> bool {
        let current = self.by_certificate_name.get(&resolved.client.certificate().name);
        current.is_some_and(|current| Arc::ptr_eq(current, resolved))
    }
}

impl<P: Policy, K> Default for ClientIndex<P, K> {
    fn default() -> Self {
        Self {
            by_address: JointPrefixMap::new(),
            by_id: foldhash::HashMap::default(),
            by_certificate_name: HashMap::new(),
            tls_sources: JointPrefixMap::new(),
        }
    }
}

impl Snapshot {
    fn has_directory_realm(&self, policy: &impl Policy) -> bool {
        let mut realms = policy.access_rules().all_realms().filter_map(|id| self.get(id));
        realms.any(|realm| matches!(realm.server, Some(RemoteServer::Ldap(_))))
    }

    /// Returns a client's policies, in the order in which they are tried.
    pub fn policies_for_client<P: Policy>(&self, client: Id<P::Client>) -> Vec<Arc<P>>
    where
        PolicyAttachment<P>: Record,
    {
        let attachments = self.table::<PolicyAttachment<P>>().linking_to(client.link());
        let mut policies: Vec<_> =
            attachments.filter_map(|attachment| self.get(attachment.policy).cloned()).collect();
        policies.sort_by_key(|policy| (policy.priority(), policy.id()));
        policies
    }
}
