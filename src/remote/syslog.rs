//! Forwards the logs' lines as RFC 5424 messages, over UDP.

use std::net::{SocketAddr, ToSocketAddrs, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use serde::Deserialize;

use crate::audit::{self, JournalListener, Metrics};
use crate::model::{LogSettings, SyslogServer};
use crate::store::{Snapshot, Store};

/// Lines beyond this many bytes are not forwarded. They are still in the files.
const MAX_WAITING: usize = 16 << 20;
/// What fits a datagram. RFC 5424 section 6.1 has a longer message cut at its end.
const MAX_MESSAGE: usize = 65_000;
const RESOLVE_EVERY: Duration = Duration::from_secs(60);

/// Starts a thread, which ends when the last clone of the tap is dropped.
pub fn start(store: Arc<Store>, metrics: &Metrics) -> std::io::Result<JournalListener> {
    let ((send, receive), waiting) = (mpsc::channel(), Arc::new(AtomicUsize::new(0)));
    let (watched, theirs, view) = (waiting.clone(), waiting.clone(), store.clone());
    metrics.register_queue_gauge("syslog_bytes", MAX_WAITING, move || watched.load(Relaxed));
    std::thread::Builder::new()
        .name("syslog".into())
        .spawn(move || run(&view, &receive, &theirs))?;
    Ok(Arc::new(move |lines| {
        if waiting.load(Relaxed) < MAX_WAITING && !servers(&store.view()).is_empty() {
            waiting.fetch_add(lines.len(), Relaxed);
            send.send(lines.to_vec()).ok();
        }
    }))
}

/// An address, a port, the least severity and the facility.
type SyslogTargetSettings = (String, u16, u8, u8);

fn servers(view: &Snapshot) -> Vec<SyslogTargetSettings> {
    let settings = view.singleton::<LogSettings>();
    let analyzer = settings.forward_to_analyzer.then(|| {
        let (host, port) = crate::model::contact::split_host_and_port(&settings.analyzer);
        let default = SyslogServer::default();
        Arc::new(SyslogServer {
            address: host.into(),
            port: port.unwrap_or(default.port),
            ..default
        })
    });
    let chosen = settings
        .servers
        .iter()
        .filter(|_| settings.forward_to_syslog)
        .filter_map(|id| view.get(*id));
    chosen
        .chain(&analyzer)
        .map(|server| (server.address.clone(), server.port, server.level, server.facility))
        .collect()
}

struct SyslogTarget {
    socket: UdpSocket,
    address: SocketAddr,
    level: u8,
    facility: u8,
}

impl SyslogTarget {
    fn resolve((host, port, level, facility): &SyslogTargetSettings) -> Option<Self> {
        let found = (host.as_str(), *port).to_socket_addrs().inspect_err(|error| {
            notice!("cannot forward logs to {host}: {error}");
        });
        let address = found.ok()?.min_by_key(SocketAddr::is_ipv6)?;
        Some(Self {
            socket: crate::net::bind_udp_for_peer(address).ok()?,
            address,
            level: *level,
            facility: *facility,
        })
    }
}

#[derive(Deserialize)]
struct LogLineFields<'a> {
    time: &'a str,
    #[serde(default)]
    outcome: &'a str,
    reason: Option<&'a str>,
}

fn run(store: &Store, receive: &Receiver<Vec<u8>>, waiting: &AtomicUsize) {
    let (mut wanted, mut targets, mut resolved) = (Vec::new(), Vec::new(), Instant::now());
    let host =
        Some(audit::host_name()).filter(|name| !name.is_empty()).unwrap_or_else(|| "-".into());
    for lines in receive {
        let current = servers(&store.view());
        if current != wanted || resolved.elapsed() > RESOLVE_EVERY {
            (targets, resolved) =
                (current.iter().filter_map(SyslogTarget::resolve).collect(), Instant::now());
            wanted = current;
        }
        for line in str::from_utf8(&lines).unwrap_or("").lines() {
            let Ok(LogLineFields { time, outcome, reason }) = serde_json::from_str(line) else {
                continue;
            };
            let severity = match outcome {
                "error" => 3,
                "reject" | "drop" => 4,
                "change" => 5,
                "read" => 7,
                _ => 6,
            };
            for target in targets.iter().filter(|target| severity <= target.level) {
                let (priority, kind) =
                    (target.facility * 8 + severity, reason.unwrap_or("accounting"));
                let message = format!(
                    "<{priority}>1 {time} {host} postern {} {kind:.32} - {line}",
                    std::process::id()
                );
                let message = message.get(..message.floor_char_boundary(MAX_MESSAGE)).unwrap_or("");
                target.socket.send_to(message.as_bytes(), target.address).ok();
            }
        }
        waiting.fetch_sub(lines.len(), Relaxed);
    }
}
