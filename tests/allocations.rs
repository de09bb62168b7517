//! A login that needs no waiting does not touch the heap.
//!
//! It is a test binary of its own, since it counts every allocation in the process.

#![allow(clippy::unwrap_used, clippy::indexing_slicing)]

mod fixture;

use std::alloc::System;
use std::net::UdpSocket;
use std::time::Duration;

use fixture::{Fixture, PASSWORD, SECRET};
use postern::internals::*;
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

#[test]
fn warm_radius_logins_do_not_allocate() {
    const LOGINS: u32 = 5000;
    let fixture = Fixture::new(PasswordStorage::Hashed, 1);
    let _runtime = fixture.runtime.enter();
    let dir = tempfile::tempdir().unwrap();
    let ledger =
        AccountingLog::open(dir.path(), LogRetention { max_file_bytes: 1 << 20, max_files: 2 })
            .unwrap();
    let sessions = SessionTracker::open(
        fixture.store.clone(),
        fixture.audit.clone(),
        ledger.into(),
        dir.path(),
    );
    let mut server = RadiusServer::new(
        fixture.store.clone(),
        fixture.auth.clone(),
        fixture.audit.clone(),
        sessions.unwrap(),
        Duration::ZERO,
    );
    let listener = Listener::bind("127.0.0.1:0".parse().unwrap(), 1, false).unwrap();
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.connect(listener.address()).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(20))).unwrap();
    server.serve_udp(listener, PortRole::Authentication).unwrap();

    let key = SharedSecret::new(&Secret::new(SECRET));
    let requests: Vec<_> =
        (0..LOGINS).map(|serial| fixture::request(&key, serial, "User0", PASSWORD)).collect();
    let (region, mut reply) = (Region::new(ALLOCATOR), [0; 64]);
    for request in &requests {
        socket.send(request).unwrap();
        socket.recv(&mut reply).unwrap();
        assert_eq!(PacketCode(reply[0]), PacketCode::ACCESS_ACCEPT);
    }
    // What is left is buffers growing, and the store writing the last login once a second.
    let change = region.change();
    assert!(change.allocations + change.reallocations < LOGINS as usize / 10, "{change:?}");
    fixture.runtime.block_on(server.drain());
}
