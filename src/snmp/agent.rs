//! Answers SNMP Get, GetNext and GetBulk requests, and refuses Set requests.

use std::net::IpAddr;
use std::ops::Bound;

use tokio::net::UdpSocket;

use super::SnmpAgent;
use super::mib::MibObjects;
use crate::audit::{Event, EventOutcome, Protocol};
use crate::crypto;
use crate::model::{Reason, SnmpHost, Timestamp};
use crate::wire::snmp::{
    GET_BULK_REQUEST, GET_NEXT_REQUEST, GET_REQUEST, Oid, RESPONSE, SET_REQUEST, SnmpMessage,
    SnmpValue, VariableBinding,
};

/// The most that fits in one unfragmented datagram on Ethernet, over IPv6 as well as IPv4.
const MAX_REPLY_BYTES: usize = 1452;
const MAX_REQUEST_BYTES: usize = 4096;
/// The most variable bindings in the response to a GetBulk.
const MAX_BULK_BINDINGS: usize = 64;

/// The `error-status` of a response (RFC 3416 section 3).
#[derive(Clone, Copy)]
enum SnmpErrorStatus {
    TooBig = 1,
    NoSuchName = 2,
    NoAccess = 6,
}

/// The `error-index` of an error that no single variable binding caused.
const NO_BINDING: usize = 0;
/// The `error-index` of the first variable binding.
const FIRST_BINDING: usize = 1;

impl SnmpAgent {
    /// Starts a task that answers the requests which arrive on `socket`.
    pub fn serve(&self, socket: UdpSocket) {
        tokio::spawn(self.clone().receive_requests(socket));
    }

    async fn receive_requests(self, socket: UdpSocket) {
        let mut buffer = [0; MAX_REQUEST_BYTES];
        loop {
            let Ok((length, peer)) = socket.recv_from(&mut buffer).await else { continue };
            let datagram = buffer.get(..length).unwrap_or_default();
            let source = peer.ip().to_canonical();
            match self.handle_request(datagram, source) {
                Ok(reply) => {
                    self.record_event(source, EventOutcome::Read, Reason::Served);
                    socket.send_to(&reply, peer).await.ok();
                }
                Err(reason) => self.record_event(source, EventOutcome::Drop, reason),
            }
        }
    }

    fn record_event(&self, source: IpAddr, outcome: EventOutcome, reason: Reason) {
        let event = Event::new(Timestamp::now(), Protocol::Snmp, outcome, reason);
        self.audit.record_aggregated(&Event { address: Some(source), ..event });
    }

    /// Returns the reply to a datagram, or the reason to drop it.
    fn handle_request(&self, datagram: &[u8], source: IpAddr) -> Result<Vec<u8>, Reason> {
        let snapshot = self.store.view();
        let allowed_communities: Vec<_> = snapshot
            .table::<SnmpHost>()
            .iter()
            .filter(|host| host.query && host.address.contains(source))
            .filter_map(|host| snapshot.get(host.community))
            .collect();
        // A datagram from an unknown host is not even parsed.
        if allowed_communities.is_empty() {
            return Err(Reason::UnknownCommunity);
        }
        let request = SnmpMessage::parse(datagram).ok_or(Reason::Malformed)?;
        let is_allowed = allowed_communities.iter().any(|community| {
            crypto::constant_time_eq(community.name.as_bytes(), &request.community)
        });
        if !is_allowed {
            return Err(Reason::UnknownCommunity);
        }
        respond(request, &self.mib_objects()).ok_or(Reason::UnsupportedPacket)
    }
}

/// Returns the encoded response, or `None` for a type of PDU that the agent does not answer.
fn respond(request: SnmpMessage, objects: &MibObjects) -> Option<Vec<u8>> {
    let requested = &request.variable_bindings;
    let results: Vec<VariableBinding> = match request.pdu_type {
        GET_REQUEST => requested.iter().map(|binding| get(objects, &binding.oid)).collect(),
        GET_NEXT_REQUEST => get_next_of_each(objects, requested),
        GET_BULK_REQUEST if !request.is_v1 => get_bulk(objects, &request),
        // A Set of nothing succeeds. Any other fails, since every object is read-only.
        SET_REQUEST if requested.is_empty() => Vec::new(),
        SET_REQUEST => {
            let status =
                if request.is_v1 { SnmpErrorStatus::NoSuchName } else { SnmpErrorStatus::NoAccess };
            return Some(encode_error(request, status, FIRST_BINDING));
        }
        _ => return None,
    };
    // SNMP v1 has no exception values, so one missing object fails the whole request.
    if request.is_v1
        && let Some(position) = results.iter().position(|binding| binding.value.is_exception())
    {
        return Some(encode_error(request, SnmpErrorStatus::NoSuchName, FIRST_BINDING + position));
    }
    Some(encode_results(request, results))
}

/// Looks up exactly `oid` (RFC 3416 section 4.2.1).
fn get(objects: &MibObjects, oid: &Oid) -> VariableBinding {
    if let Some(value) = objects.get(oid) {
        return VariableBinding { oid: oid.clone(), value: value.clone() };
    }
    // The last number of a known OID is the instance, and the numbers before it name the object.
    let mut known_objects = objects.keys().filter_map(|known| known.split_last());
    if known_objects.any(|(_instance, object)| oid.starts_with(object)) {
        VariableBinding { oid: oid.clone(), value: SnmpValue::NoSuchInstance }
    } else {
        VariableBinding { oid: oid.clone(), value: SnmpValue::NoSuchObject }
    }
}

/// Finds the first object after `oid` (RFC 3416 section 4.2.2).
fn get_next(objects: &MibObjects, oid: &Oid) -> VariableBinding {
    match objects.range::<Oid, _>((Bound::Excluded(oid), Bound::Unbounded)).next() {
        Some((next_oid, value)) => VariableBinding { oid: next_oid.clone(), value: value.clone() },
        None => VariableBinding { oid: oid.clone(), value: SnmpValue::EndOfMibView },
    }
}

fn get_next_of_each(objects: &MibObjects, bindings: &[VariableBinding]) -> Vec<VariableBinding> {
    bindings.iter().map(|binding| get_next(objects, &binding.oid)).collect()
}

/// Takes one step from each of the first `non_repeaters` bindings, and up to `max_repetitions`
/// steps from each of the others (RFC 3416 section 4.2.3).
fn get_bulk(objects: &MibObjects, request: &SnmpMessage) -> Vec<VariableBinding> {
    // A negative number counts as zero.
    let non_repeaters = usize::try_from(request.non_repeaters()).unwrap_or(0);
    let requested = &request.variable_bindings;
    let (single, repeated) = requested.split_at_checked(non_repeaters).unwrap_or((requested, &[]));

    let mut results: Vec<_> = single
        .iter()
        .take(MAX_BULK_BINDINGS)
        .map(|binding| get_next(objects, &binding.oid))
        .collect();
    let mut row = repeated.to_vec();
    for _ in 0..request.max_repetitions() {
        let is_past_the_end = row.iter().all(|binding| binding.value.is_exception());
        if is_past_the_end || results.len() >= MAX_BULK_BINDINGS {
            break;
        }
        row = get_next_of_each(objects, &row);
        results.extend_from_slice(&row);
    }
    results.truncate(MAX_BULK_BINDINGS);
    results
}

/// Encodes a successful response. If that is too long, the response to a GetBulk is cut short, and
/// any other becomes a `tooBig` error.
fn encode_results(mut request: SnmpMessage, results: Vec<VariableBinding>) -> Vec<u8> {
    let mut response = SnmpMessage {
        pdu_type: RESPONSE,
        error_status: 0,
        error_index: 0,
        variable_bindings: results,
        community: request.community.clone(),
        ..request
    };
    loop {
        let bytes = response.encode();
        if bytes.len() <= MAX_REPLY_BYTES {
            return bytes;
        }
        if request.pdu_type != GET_BULK_REQUEST || response.variable_bindings.is_empty() {
            break;
        }
        response.variable_bindings.pop();
    }
    // RFC 1157 section 4.1.2 sends the bindings back, and RFC 3416 section 4.2.1 does not.
    if !request.is_v1 {
        request.variable_bindings.clear();
    }
    encode_error(request, SnmpErrorStatus::TooBig, NO_BINDING)
}

/// Encodes an error response, which repeats the request's variable bindings.
fn encode_error(request: SnmpMessage, status: SnmpErrorStatus, error_index: usize) -> Vec<u8> {
    let response = SnmpMessage {
        pdu_type: RESPONSE,
        error_status: status as i32,
        error_index: error_index as i32,
        ..request
    };
    response.encode()
}
