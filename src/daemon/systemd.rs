//! Integration with systemd: socket activation, readiness notifications and the watchdog.
//!
//! When the server was not started by systemd, nothing here has any effect.

use std::io;
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{self as unix, UnixDatagram};

use anyhow::{Context, Result, bail};
use listenfd::ListenFd;
use parking_lot::Mutex;

/// How many times the watchdog is fed in each of its periods, so that one late message is harmless.
const WATCHDOG_MESSAGES_PER_PERIOD: u32 = 3;

/// The sockets from socket activation that no configured address has claimed yet.
pub struct InheritedSockets {
    udp: Mutex<Vec<UdpSocket>>,
    tcp: Mutex<Vec<TcpListener>>,
}

impl InheritedSockets {
    /// Takes the sockets that systemd passed. This changes the environment, so call it before
    /// starting any other thread.
    pub fn take_from_environment() -> Result<Self> {
        let mut descriptors = ListenFd::from_env();
        let mut udp = Vec::new();
        let mut tcp = Vec::new();
        for index in 0..descriptors.len() {
            if let Ok(socket) = descriptors.take_udp_socket(index) {
                udp.extend(socket);
                continue;
            }
            let listener = descriptors.take_tcp_listener(index).ok().context(
                "systemd passed a socket that is neither UDP nor TCP; take it out of the socket unit",
            )?;
            tcp.extend(listener);
        }
        Ok(Self { udp: Mutex::new(udp), tcp: Mutex::new(tcp) })
    }

    /// Removes and returns a UDP socket that is bound to `address`.
    pub fn claim_udp(&self, address: SocketAddr) -> Option<UdpSocket> {
        self.udp.lock().extract_if(.., |socket| socket.local_addr().ok() == Some(address)).next()
    }

    /// Removes and returns a TCP listener that is bound to `address`.
    pub fn claim_tcp(&self, address: SocketAddr) -> Option<TcpListener> {
        self.tcp.lock().extract_if(.., |socket| socket.local_addr().ok() == Some(address)).next()
    }

    /// Fails if a socket is left over, since nothing would ever answer on it.
    pub fn check_all_claimed(self) -> Result<()> {
        let unclaimed_udp = self.udp.into_inner().first().map(UdpSocket::local_addr);
        let unclaimed_tcp = self.tcp.into_inner().first().map(TcpListener::local_addr);
        if let Some(address) = unclaimed_udp.or(unclaimed_tcp) {
            bail!(
                "systemd passed a socket for {}, which nothing under [listen] takes; make the two \
                 agree",
                address?
            );
        }
        Ok(())
    }
}

/// Tells systemd that the server is ready. `systemctl status` shows the `status` text.
pub fn notify_ready(status: &str) {
    notify(&format!("READY=1\nSTATUS={status}\n")).ok();
}

pub fn notify_stopping() {
    notify("STOPPING=1\n").ok();
}

/// Tells the watchdog regularly that the server is alive. This never returns.
///
/// Each message passes through both the async runtime and its pool of blocking threads, so the
/// watchdog notices if either one hangs.
pub async fn feed_watchdog_forever() {
    let Some(period) = sd_notify::watchdog_enabled() else { return std::future::pending().await };
    loop {
        tokio::task::spawn_blocking(|| notify("WATCHDOG=1\n")).await.ok();
        tokio::time::sleep(period / WATCHDOG_MESSAGES_PER_PERIOD).await;
    }
}

/// Sends a message to systemd's notification socket.
///
/// `sd_notify::notify` is not used, because it mistakes the name of an abstract socket, which
/// starts with `@`, for a path.
fn notify(message: &str) -> io::Result<()> {
    let Some(socket_name) = std::env::var_os("NOTIFY_SOCKET") else { return Ok(()) };
    let address = match socket_name.as_encoded_bytes().strip_prefix(b"@") {
        Some(abstract_name) => unix::SocketAddr::from_abstract_name(abstract_name)?,
        None => unix::SocketAddr::from_pathname(&socket_name)?,
    };
    UnixDatagram::unbound()?.send_to_addr(message.as_bytes(), &address)?;
    Ok(())
}
