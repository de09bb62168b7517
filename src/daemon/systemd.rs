//! What systemd hands over and is told. Without systemd, none of it does anything.

use std::io;
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{self as unix, UnixDatagram};

use anyhow::{Context, Result, bail};
use listenfd::ListenFd;
use parking_lot::Mutex;

/// Sockets from socket activation, until a configured address claims them.
#[derive(Default)]
pub struct InheritedSockets {
    udp: Mutex<Vec<UdpSocket>>,
    tcp: Mutex<Vec<TcpListener>>,
}

impl InheritedSockets {
    /// It edits the environment, so call it before there are other threads.
    pub fn take() -> Result<Self> {
        let (mut given, new) = (ListenFd::from_env(), Self::default());
        for index in 0..given.len() {
            match given.take_udp_socket(index) {
                Ok(socket) => new.udp.lock().extend(socket),
                Err(_) => new.tcp.lock().extend(given.take_tcp_listener(index).ok().context(
                    "systemd passed a socket that is neither UDP nor TCP; take it out of the socket unit",
                )?),
            }
        }
        Ok(new)
    }

    pub fn udp(&self, address: SocketAddr) -> Option<UdpSocket> {
        self.udp.lock().extract_if(.., |socket| socket.local_addr().ok() == Some(address)).next()
    }

    pub fn tcp(&self, address: SocketAddr) -> Option<TcpListener> {
        self.tcp.lock().extract_if(.., |socket| socket.local_addr().ok() == Some(address)).next()
    }

    pub fn check_all_claimed(self) -> Result<()> {
        let udp = self.udp.into_inner().first().map(UdpSocket::local_addr);
        if let Some(address) = udp.or(self.tcp.into_inner().first().map(TcpListener::local_addr)) {
            bail!(
                "systemd passed a socket for {}, which nothing under [listen] takes; make the two agree",
                address?
            );
        }
        Ok(())
    }
}

pub fn ready(status: &str) {
    notify(&format!("READY=1\nSTATUS={status}\n")).ok();
}

pub fn stopping() {
    notify("STOPPING=1\n").ok();
}

/// Never returns. It goes through both of the runtime's pools, so either hanging is noticed.
pub async fn feed_watchdog() {
    let Some(period) = sd_notify::watchdog_enabled() else { return std::future::pending().await };
    loop {
        tokio::task::spawn_blocking(|| notify("WATCHDOG=1\n")).await.ok();
        tokio::time::sleep(period / 3).await;
    }
}

/// `sd_notify::notify` would take an abstract socket's name, which starts with `@`, for a path.
fn notify(message: &str) -> io::Result<()> {
    let Some(name) = std::env::var_os("NOTIFY_SOCKET") else { return Ok(()) };
    let address = match name.as_encoded_bytes().strip_prefix(b"@") {
        Some(name) => unix::SocketAddr::from_abstract_name(name),
        None => unix::SocketAddr::from_pathname(&name),
    };
    UnixDatagram::unbound()?.send_to_addr(message.as_bytes(), &address?).map(drop)
}
