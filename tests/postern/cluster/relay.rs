//! A TCP relay that can simulate a network partition between a node and its database.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

/// Forwards connections to a port on loopback. While it is paused, the connections stay open but
/// carry nothing, as when a cable is cut.
pub struct TcpRelay {
    /// The port on which the relay listens.
    pub port: u16,
    paused: Arc<AtomicBool>,
}

impl TcpRelay {
    pub fn start(target_port: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let relay = Self { port: listener.local_addr().unwrap().port(), paused: Arc::default() };
        let paused = relay.paused.clone();
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let Ok(target) = TcpStream::connect(("127.0.0.1", target_port)) else {
                    continue;
                };
                spawn_forwarder(&client, &target, paused.clone());
                spawn_forwarder(&target, &client, paused.clone());
            }
        });
        relay
    }

    pub fn pause(&self) {
        self.paused.store(true, Ordering::SeqCst);
    }

    pub fn resume(&self) {
        self.paused.store(false, Ordering::SeqCst);
    }
}

/// Starts a thread that copies one direction of a connection. A pause holds back a close too.
fn spawn_forwarder(source: &TcpStream, destination: &TcpStream, paused: Arc<AtomicBool>) {
    let mut source = source.try_clone().unwrap();
    let mut destination = destination.try_clone().unwrap();
    destination.set_nodelay(true).ok();
    thread::spawn(move || {
        let mut buffer = [0; 16_384];
        loop {
            let length = source.read(&mut buffer).unwrap_or(0);
            while paused.load(Ordering::SeqCst) {
                thread::sleep(Duration::from_millis(20));
            }
            if length == 0 || destination.write_all(&buffer[..length]).is_err() {
                destination.shutdown(Shutdown::Both).ok();
                return;
            }
        }
    });
}
