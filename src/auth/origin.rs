//! Where a login comes from: the client that asks, and the source that the user is at.

use std::hash::BuildHasher;
use std::net::IpAddr;
use std::sync::LazyLock;

use foldhash::quality::RandomState;

use super::{RequestContext, Requester};
use crate::model::{AddressRange, ClientType, Source, SourceDigest, parse_source_address};
use crate::store::Snapshot;
use crate::wire::radius::types;

/// What logins are grouped by when they are queued and counted.
#[derive(Clone, Copy)]
pub(super) struct Origin {
    pub client: ClientKey,
    pub source: Option<SourceDigest>,
}

/// Stands for a device, an application or a page. It is a digest of the name that events show.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(super) struct ClientKey(u64);

impl ClientKey {
    fn from_name(name: &str) -> Self {
        static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::default);
        Self(HASHER.hash_one(name))
    }
}

impl Origin {
    /// The origin of work that Postern does for itself, such as storing a new password.
    pub const INTERNAL: Self = Self { client: ClientKey(0), source: None };

    #[cfg(test)]
    pub fn for_test(client: &str, host: u8) -> Self {
        let source = Source::Address([192, 0, 2, host].into());
        let source = Some(source.digest(&Default::default()));
        Self { client: ClientKey::from_name(client), source }
    }
}

impl RequestContext<'_> {
    pub(super) fn origin(&self, view: &Snapshot) -> Origin {
        let client = ClientKey::from_name(self.requester.name(view));
        Origin { client, source: self.source_digest(view) }
    }

    /// Returns where the user is. An application that does not say is taken to be where they are.
    pub(super) fn parsed_source(&self) -> Option<Source<'_>> {
        if self.source.is_empty() {
            return Source::from_address(self.application_address()?);
        }
        Source::parse(&self.source)
    }

    /// Returns the user's whole IP address, if that is what the requester reports.
    pub(super) fn source_address(&self) -> Option<IpAddr> {
        let address = parse_source_address(self.source.trim())?.to_canonical();
        // A device that does not know the address sends zeros.
        if address.is_unspecified() { None } else { Some(address) }
    }

    pub(super) fn source_digest(&self, view: &Snapshot) -> Option<SourceDigest> {
        Some(view.source_digest(self.parsed_source()?))
    }

    /// Returns true if the source is the device or application itself, and so stands for all of its
    /// users. pfSense reports its own address for everyone, and a server sends from its own.
    pub(super) fn is_source_the_requester(&self, view: &Snapshot) -> bool {
        let Some(source) = self.parsed_source() else {
            return false;
        };
        let is_sole_address = |range: &AddressRange| match source {
            Source::Address(address) => range.address_count() == 1 && range.contains(address),
            Source::Station(_) | Source::Other(_) => false,
        };
        match &self.requester {
            Requester::Radius(request) => {
                let client = view.get(request.client);
                let packet = request.attributes.packet();
                let attribute = |number| packet.as_ref()?.attribute(number);
                let own_names = [
                    attribute(types::NAS_IP_ADDRESS).and_then(address_source),
                    attribute(types::NAS_IPV6_ADDRESS).and_then(address_source),
                    attribute(types::CALLED_STATION_ID).and_then(text_source),
                    attribute(types::NAS_IDENTIFIER).and_then(text_source),
                ];
                own_names.contains(&Some(source))
                    || client.is_some_and(|client| is_sole_address(&client.address))
            }
            Requester::Tacacs { client, .. } => {
                view.get(*client).is_some_and(|client| is_sole_address(&client.address))
            }
            Requester::Application { .. } => self.source.is_empty(),
            Requester::OauthPasswordGrant { client, .. } => view
                .get(*client)
                .is_some_and(|client| client.client_type == ClientType::Confidential),
            _ => false,
        }
    }

    fn application_address(&self) -> Option<IpAddr> {
        match self.requester {
            Requester::Application { peer, .. } => peer,
            _ => None,
        }
    }
}

fn address_source(value: &[u8]) -> Option<Source<'_>> {
    if let Ok(ipv4) = <[u8; 4]>::try_from(value) {
        return Source::from_address(ipv4.into());
    }
    Source::from_address(<[u8; 16]>::try_from(value).ok()?.into())
}

fn text_source(value: &[u8]) -> Option<Source<'_>> {
    Source::parse(str::from_utf8(value).ok()?)
}
