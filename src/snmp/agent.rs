//! Answers Get, GetNext and GetBulk.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::ops::Bound;

use tokio::net::UdpSocket;

use super::SnmpAgent;
use crate::audit::{Event, EventOutcome, Protocol};
use crate::crypto;
use crate::model::{Reason, SnmpHost, Timestamp};
use crate::wire::snmp::{
    GET_BULK_REQUEST, GET_NEXT_REQUEST, GET_REQUEST, Oid, RESPONSE, SET_REQUEST, SnmpMessage,
    SnmpValue,
};

/// One unfragmented datagram on Ethernet, with IPv6 too.
const MAX_REPLY: usize = 1452;
const MAX_REQUEST: usize = 4096;
const MAX_BULK: usize = 64;
const TOO_BIG: i32 = 1;
const NO_SUCH_NAME: i32 = 2;
const NO_ACCESS: i32 = 6;

impl SnmpAgent {
    pub fn serve(&self, socket: UdpSocket) {
        let this = self.clone();
        tokio::spawn(async move {
            let mut buffer = [0; MAX_REQUEST];
            loop {
                let Ok((length, peer)) = socket.recv_from(&mut buffer).await else { continue };
                let address = peer.ip().to_canonical();
                let answer = this.answer(buffer.get(..length).unwrap_or_default(), address);
                let (outcome, reason) = answer.as_ref().map_or_else(
                    |reason| (EventOutcome::Drop, *reason),
                    |_| (EventOutcome::Read, Reason::Served),
                );
                this.audit.record_aggregated(&Event {
                    address: Some(address),
                    ..Event::new(Timestamp::now(), Protocol::Snmp, outcome, reason)
                });
                if let Ok(reply) = answer {
                    socket.send_to(&reply, peer).await.ok();
                }
            }
        });
    }

    fn answer(&self, datagram: &[u8], address: IpAddr) -> Result<Vec<u8>, Reason> {
        let view = self.store.view();
        let hosts = view
            .table::<SnmpHost>()
            .iter()
            .filter(|host| host.query && host.address.contains(address));
        let communities: Vec<_> = hosts.filter_map(|host| view.get(host.community)).collect();
        // A stranger's bytes are not even parsed.
        communities.first().ok_or(Reason::UnknownCommunity)?;
        let request = SnmpMessage::parse(datagram).ok_or(Reason::Malformed)?;
        if !communities.iter().any(|community| {
            crypto::constant_time_eq(community.name.as_bytes(), &request.community)
        }) {
            return Err(Reason::UnknownCommunity);
        }
        respond(request, &self.objects()).ok_or(Reason::UnsupportedPacket)
    }
}

fn respond(request: SnmpMessage, objects: &BTreeMap<Oid, SnmpValue>) -> Option<Vec<u8>> {
    let get = |(oid, _): &(Oid, SnmpValue)| {
        let is_object = objects
            .keys()
            .any(|known| known.split_last().is_some_and(|(_, object)| oid.starts_with(object)));
        (
            oid.clone(),
            objects.get(oid).cloned().unwrap_or(if is_object {
                SnmpValue::NoSuchInstance
            } else {
                SnmpValue::NoSuchObject
            }),
        )
    };
    let next = |(oid, _): &(Oid, SnmpValue)| {
        let found = objects.range::<Oid, _>((Bound::Excluded(oid), Bound::Unbounded)).next();
        found.map_or_else(
            || (oid.clone(), SnmpValue::EndOfMibView),
            |(oid, value)| (oid.clone(), value.clone()),
        )
    };
    let asked = &request.variable_bindings;
    let found: Vec<_> = match request.pdu_type {
        GET_REQUEST => asked.iter().map(get).collect(),
        GET_NEXT_REQUEST => asked.iter().map(next).collect(),
        GET_BULK_REQUEST if !request.is_v1 => {
            let [single, times] =
                request.error_or_bulk_fields.map(|number| usize::try_from(number).unwrap_or(0));
            let (once, repeated) = asked.split_at_checked(single).unwrap_or((asked, &[]));
            let step = |row: &[(Oid, SnmpValue)]| {
                row.iter()
                    .any(|(_, value)| !value.is_exception())
                    .then(|| row.iter().map(next).collect::<Vec<_>>())
            };
            let rows = std::iter::successors(step(repeated), |row| step(row)).take(times);
            once.iter().map(next).chain(rows.flatten()).take(MAX_BULK).collect()
        }
        SET_REQUEST if asked.is_empty() => Vec::new(),
        SET_REQUEST if request.is_v1 => return Some(refuse(request, NO_SUCH_NAME, 1)),
        SET_REQUEST => return Some(refuse(request, NO_ACCESS, 1)),
        _ => return None,
    };
    if let Some(at) =
        found.iter().position(|(_, value)| value.is_exception()).filter(|_| request.is_v1)
    {
        return Some(refuse(request, NO_SUCH_NAME, at + 1));
    }
    let community = request.community.clone();
    let mut reply = SnmpMessage {
        pdu_type: RESPONSE,
        error_or_bulk_fields: [0, 0],
        variable_bindings: found,
        community,
        ..request
    };
    loop {
        match reply.encode() {
            bytes if bytes.len() <= MAX_REPLY => return Some(bytes),
            _ if request.pdu_type == GET_BULK_REQUEST
                && reply.variable_bindings.pop().is_some() => {}
            // RFC 1157 section 4.1.2 sends the names back, and RFC 3416 section 4.2.1 does not.
            _ if request.is_v1 => return Some(refuse(request, TOO_BIG, 0)),
            _ => {
                return Some(refuse(
                    SnmpMessage { variable_bindings: Vec::new(), ..request },
                    TOO_BIG,
                    0,
                ));
            }
        }
    }
}

/// `index` counts the bindings from 1.
fn refuse(request: SnmpMessage, status: i32, index: usize) -> Vec<u8> {
    SnmpMessage { pdu_type: RESPONSE, error_or_bulk_fields: [status, index as i32], ..request }
        .encode()
}
