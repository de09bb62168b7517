//! What systemd hands over and is told. Without systemd, none of it does anything.

use std::net::{SocketAddr, TcpListener, UdpSocket};

use anyhow::{Result, bail};
use listenfd::ListenFd;
use parking_lot::Mutex;
use sd_notify::NotifyState;

/// Sockets from socket activation, until a configured address claims them.
#[derive(Default)]
pub struct Inherited {
    udp: Mutex<Vec<UdpSocket>>,
    tcp: Mutex<Vec<TcpListener>>,
}

impl Inherited {
    /// It edits the environment, so call it before there are other threads.
    pub fn take() -> Result<Self> {
        let (mut given, new) = (ListenFd::from_env(), Self::default());
        for index in 0..given.len() {
            match given.take_udp_socket(index) {
                Ok(socket) => new.udp.lock().extend(socket),
                Err(_) => new.tcp.lock().extend(given.take_tcp_listener(index)?),
            }
        }
        Ok(new)
    }

    pub fn udp(&self, address: SocketAddr) -> Vec<UdpSocket> {
        self.udp.lock().extract_if(.., |socket| socket.local_addr().ok() == Some(address)).collect()
    }

    pub fn tcp(&self, address: SocketAddr) -> Option<TcpListener> {
        self.tcp.lock().extract_if(.., |socket| socket.local_addr().ok() == Some(address)).next()
    }

    pub fn check_all_claimed(self) -> Result<()> {
        let udp = self.udp.into_inner().first().map(UdpSocket::local_addr);
        if let Some(address) = udp.or(self.tcp.into_inner().first().map(TcpListener::local_addr)) {
            bail!(
                "systemd passed a socket for {}, which is not under [listen]; make the two agree",
                address?
            );
        }
        Ok(())
    }
}

pub fn ready(status: &str) {
    sd_notify::notify(&[NotifyState::Ready, NotifyState::Status(status)]).ok();
}

pub fn stopping() {
    sd_notify::notify(&[NotifyState::Stopping]).ok();
}

/// Never returns. It goes through both of the runtime's pools, so either hanging is noticed.
pub async fn feed_watchdog() {
    let Some(period) = sd_notify::watchdog_enabled() else { return std::future::pending().await };
    loop {
        tokio::task::spawn_blocking(|| sd_notify::notify(&[NotifyState::Watchdog])).await.ok();
        tokio::time::sleep(period / 3).await;
    }
}
