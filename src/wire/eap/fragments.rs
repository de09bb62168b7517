//! Fragmentation and reassembly of TLS messages in EAP-TLS, EAP-TTLS and PEAP (RFC 5216 sections
//! 2.1.5 and 3.1).
//!
//! The Type-Data of each packet is as follows. Every fragment but the last is acknowledged by a
//! packet with no TLS data.
//!
//! ```text
//! | Flags (1) | TLS Message Length (4, only with the L flag) | TLS Data ... |
//! ```

/// The L flag: the TLS Message Length field is present.
const FLAG_LENGTH_INCLUDED: u8 = 0x80;
/// The M flag: more fragments follow.
const FLAG_MORE_FRAGMENTS: u8 = 0x40;
const NO_FLAGS: u8 = 0;

/// The most that a peer can make us buffer for one message.
const MAX_MESSAGE_LEN: usize = 32 * 1024;
/// The bytes of a packet that are not TLS data: the EAP header, Type, Flags and TLS Message Length.
const PACKET_OVERHEAD: usize = 10;

/// Splits our TLS messages to fit into EAP packets, and reassembles those of the peer.
#[derive(Default)]
pub struct TlsFragmenter {
    /// The fragments of the peer's message that have arrived so far.
    incoming: Vec<u8>,
    /// The first TLS Message Length that the peer gave for that message.
    announced_len: Option<usize>,
    outgoing: Vec<u8>,
    /// The number of bytes of `outgoing` that have been sent.
    sent_len: usize,
}

pub enum FragmentOutcome {
    /// The Type-Data to answer with: an acknowledgement, or our next fragment.
    Reply(Vec<u8>),
    /// The peer's whole message, which is empty if the peer only acknowledged our last fragment.
    Complete(Vec<u8>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum FragmentError {
    #[error("a TLS packet has no flags")]
    MissingFlags,
    #[error("a TLS packet's length is cut short")]
    TruncatedLength,
    #[error("a fragment was not acknowledged")]
    NotAcknowledged,
    #[error("a TLS message is over 32 KiB")]
    MessageTooLong,
    #[error("a fragment is empty")]
    EmptyFragment,
    #[error("a TLS message is not as long as it said")]
    LengthMismatch,
}

impl TlsFragmenter {
    /// The S flag, with which the server starts a TLS-based method.
    pub const FLAG_START: u8 = 0x20;

    /// Processes the Type-Data of a packet from the peer. `max_packet_len` bounds the whole EAP
    /// packet that will carry the reply.
    pub fn receive_fragment(
        &mut self,
        type_data: &[u8],
        max_packet_len: usize,
    ) -> Result<FragmentOutcome, FragmentError> {
        let (flags, mut tls_data) = type_data.split_first().ok_or(FragmentError::MissingFlags)?;
        if flags & FLAG_LENGTH_INCLUDED != 0 {
            let (length, rest) =
                tls_data.split_first_chunk().ok_or(FragmentError::TruncatedLength)?;
            self.announced_len.get_or_insert(u32::from_be_bytes(*length) as usize);
            tls_data = rest;
        }

        let is_still_sending = self.sent_len < self.outgoing.len();
        if is_still_sending {
            // This packet may only acknowledge our fragment, so a length in it announces nothing.
            self.announced_len = None;
            if !tls_data.is_empty() {
                return Err(FragmentError::NotAcknowledged);
            }
            return Ok(FragmentOutcome::Reply(self.next_fragment(max_packet_len)));
        }

        self.incoming.extend_from_slice(tls_data);
        if self.incoming.len().max(self.announced_len.unwrap_or(0)) > MAX_MESSAGE_LEN {
            return Err(FragmentError::MessageTooLong);
        }
        if flags & FLAG_MORE_FRAGMENTS != 0 {
            if tls_data.is_empty() {
                return Err(FragmentError::EmptyFragment);
            }
            let acknowledgement = vec![NO_FLAGS];
            return Ok(FragmentOutcome::Reply(acknowledgement));
        }

        let message = std::mem::take(&mut self.incoming);
        if self.announced_len.take().is_some_and(|announced| announced != message.len()) {
            return Err(FragmentError::LengthMismatch);
        }
        Ok(FragmentOutcome::Complete(message))
    }

    /// Starts to send `message`, and returns the Type-Data of its first fragment.
    pub fn send(&mut self, message: Vec<u8>, max_packet_len: usize) -> Vec<u8> {
        self.outgoing = message;
        self.sent_len = 0;
        self.next_fragment(max_packet_len)
    }

    fn next_fragment(&mut self, max_packet_len: usize) -> Vec<u8> {
        let unsent = self.outgoing.get(self.sent_len..).unwrap_or_default();
        let max_data_len = max_packet_len.saturating_sub(PACKET_OVERHEAD).max(1);
        let tls_data = unsent.get(..max_data_len).unwrap_or(unsent);
        let is_first = self.sent_len == 0;
        let is_last = tls_data.len() == unsent.len();
        self.sent_len += tls_data.len();

        if is_last {
            [&[NO_FLAGS], tls_data].concat()
        } else if is_first {
            let message_len = (unsent.len() as u32).to_be_bytes();
            [&[FLAG_LENGTH_INCLUDED | FLAG_MORE_FRAGMENTS][..], &message_len, tls_data].concat()
        } else {
            [&[FLAG_MORE_FRAGMENTS], tls_data].concat()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::eap::{REQUEST, encode_packet, types};

    /// Passes `message` from one fragmenter to another, and returns what arrives.
    fn transfer(message: Vec<u8>, max_packet_len: usize) -> Vec<u8> {
        let mut sender = TlsFragmenter::default();
        let mut receiver = TlsFragmenter::default();
        let mut fragment = sender.send(message, max_packet_len);
        loop {
            assert!(fragment.len() + 5 <= max_packet_len);
            let ack = match receiver.receive_fragment(&fragment, max_packet_len).unwrap() {
                FragmentOutcome::Complete(received) => return received,
                FragmentOutcome::Reply(ack) => ack,
            };
            let ack_packet = encode_packet(REQUEST, 1, &[&[types::TLS], &ack[..]].concat());
            assert_eq!(ack_packet.len(), 6);
            fragment = match sender.receive_fragment(&ack, max_packet_len).unwrap() {
                FragmentOutcome::Reply(next) => next,
                FragmentOutcome::Complete(_) => panic!("the sender stopped early"),
            };
        }
    }

    #[test]
    fn fragments_fit_are_acknowledged_and_reassemble() {
        let mut rng = fastrand::Rng::with_seed(5216);
        for _ in 0..300 {
            let max_packet_len = rng.usize(64..1400);
            let message = vec![rng.u8(..); rng.usize(..7000)];
            assert_eq!(transfer(message.clone(), max_packet_len), message);
        }
    }

    #[test]
    fn a_message_announced_as_too_long_is_refused() {
        let outcome = TlsFragmenter::default().receive_fragment(&[0xc0, 0, 1, 0, 0, 7], 1000);
        assert_eq!(outcome.err(), Some(FragmentError::MessageTooLong));
    }
}
