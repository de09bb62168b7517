//! Checks that a RADIUS login that needs no waiting does not allocate on the heap.
//!
//! The allocator counts every allocation in the process. That is why this is a test binary of its
//! own, and why it must hold only one test.

#![allow(clippy::unwrap_used, clippy::indexing_slicing)]

mod fixture;

use std::alloc::System;
use std::net::UdpSocket;
use std::time::Duration;

use fixture::{Fixture, PASSWORD};
use postern::internals::trace::{self, TraceFilter};
use postern::internals::{Id, PacketCode, PasswordStorage, PortRole, RadiusPolicy};
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

const LOGINS: usize = 5000;
/// A few allocations remain, because buffers grow and the store writes last-login times once a
/// second. If a login itself allocated, there would be at least ten times as many as this.
const ALLOCATION_LIMIT: usize = LOGINS / 10;
const REPLY_TIMEOUT: Duration = Duration::from_secs(20);

/// The capital letter makes the server normalise the name, which must not allocate either.
const USER: &str = "User0";
const TRACED_USER: &str = "user1";

#[test]
fn cached_pap_logins_do_not_allocate_unless_they_are_traced() {
    let fixture = Fixture::new(PasswordStorage::Hashed, 2);
    let mut frontend = fixture.radius_frontend(fixture.open_accounting_log());
    let mut nas = Nas::new(fixture.serve_radius(&mut frontend, PortRole::Authentication));

    assert_logins_do_not_allocate(&mut nas, USER, "before any trace");

    fixture.write(|transaction| {
        let mut policy = RadiusPolicy::clone(transaction.get(Id::FIRST).unwrap());
        policy.vlan = Some("20".into());
        transaction.put(policy)?;
        Ok(())
    });
    assert_logins_do_not_allocate(&mut nas, USER, "with a VLAN");

    trace::start(TraceFilter::new(Some(TRACED_USER), None).unwrap(), None).unwrap();
    assert_logins_do_not_allocate(&mut nas, USER, "while another user is traced");
    assert_eq!(trace::status().last_sequence, 0, "the trace recorded the wrong user");

    // Show that the trace was live, and run the code that records a login at least once.
    let request = nas.next_request(TRACED_USER);
    nas.log_in(&request);
    assert_ne!(trace::status().last_sequence, 0, "the trace recorded nothing");

    assert!(trace::stop().is_some(), "the trace ended early");
    assert_logins_do_not_allocate(&mut nas, TRACED_USER, "after the user's trace was stopped");

    fixture.runtime.block_on(frontend.drain());
}

#[track_caller]
fn assert_logins_do_not_allocate(nas: &mut Nas, username: &str, situation: &str) {
    let requests: Vec<_> = (0..LOGINS).map(|_| nas.next_request(username)).collect();

    let region = Region::new(ALLOCATOR);
    for request in &requests {
        nas.log_in(request);
    }
    let counts = region.change();
    assert!(
        counts.allocations + counts.reallocations < ALLOCATION_LIMIT,
        "{situation}: {counts:?}"
    );
}

/// A RADIUS client that never repeats a request, so that no reply comes from the duplicate cache.
struct Nas {
    socket: UdpSocket,
    next_serial: u32,
}

impl Nas {
    fn new(socket: UdpSocket) -> Self {
        socket.set_read_timeout(Some(REPLY_TIMEOUT)).unwrap();
        Self { socket, next_serial: 0 }
    }

    fn next_request(&mut self, username: &str) -> Vec<u8> {
        let request = fixture::pap_request(self.next_serial, username, PASSWORD);
        self.next_serial += 1;
        request
    }

    /// Sends `request`, and asserts that it is accepted. This does not allocate.
    fn log_in(&self, request: &[u8]) {
        let mut reply = [0; 64];
        self.socket.send(request).unwrap();
        self.socket.recv(&mut reply).unwrap();
        assert_eq!(PacketCode(reply[0]), PacketCode::ACCESS_ACCEPT);
    }
}
