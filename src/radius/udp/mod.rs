//! RADIUS over UDP.
//!
//! Each socket has two threads. The worker runs the packet loop, and never waits for anything but
//! packets. The sync waiter finishes the requests that wait only for the disk. Any other request
//! that must wait becomes a Tokio task.

mod duplicates;
mod handler;
mod inbox;
mod outbox;
mod socket;
mod sync_waiter;
mod worker;

use std::io;
use std::sync::{Arc, mpsc};
use std::thread;

use handler::DatagramHandler;
pub use socket::Listener;

use super::{PortRole, RadiusFrontend};
use crate::wire::radius::DigestBatch;

/// The most datagrams that one system call receives or sends.
const IO_BATCH_SIZE: usize = 2 * DigestBatch::SIZE;

impl RadiusFrontend {
    /// Starts a worker and a sync waiter for each of the listener's sockets.
    pub fn serve_udp(&mut self, listener: Listener, port: PortRole) -> io::Result<()> {
        for socket in listener.into_sockets() {
            let handler = Arc::new(DatagramHandler::new(self.shared.clone(), socket, port));
            let worker_handler = handler.clone();
            let (sender, receiver) = mpsc::channel();
            self.spawn_thread("radius", move || worker::run(&worker_handler, &sender))?;
            self.spawn_thread("sync_waiter", move || sync_waiter::run(&handler, receiver))?;
        }
        Ok(())
    }

    fn spawn_thread(&mut self, name: &str, run: impl FnOnce() + Send + 'static) -> io::Result<()> {
        self.udp_threads.push(thread::Builder::new().name(name.into()).spawn(run)?);
        Ok(())
    }
}
