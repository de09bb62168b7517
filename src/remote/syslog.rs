//! Forwards the lines of the logs to syslog servers, as RFC 5424 messages over UDP.

use std::io;
use std::net::{SocketAddr, ToSocketAddrs, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use serde::Deserialize;

use crate::audit::{self, JournalListener, Metrics};
use crate::model::{LogSettings, SyslogServer, contact};
use crate::store::{Snapshot, Store};

/// Once this many bytes are waiting, further lines are not forwarded. They are still in the files.
const MAX_QUEUED_BYTES: usize = 16 << 20;
/// This much fits in a datagram. A longer message is cut at its end (RFC 5424 section 6.1).
const MAX_MESSAGE_BYTES: usize = 65_000;
/// How often host names are looked up again.
const RESOLVE_INTERVAL: Duration = Duration::from_secs(60);

// The severities of RFC 5424 section 6.2.1. A lower number is more severe.
const SEVERITY_ERROR: u8 = 3;
const SEVERITY_WARNING: u8 = 4;
const SEVERITY_NOTICE: u8 = 5;
const SEVERITY_INFORMATIONAL: u8 = 6;
const SEVERITY_DEBUG: u8 = 7;

/// Starts the forwarding thread, and returns the listener through which journals feed it. The
/// thread ends when the last clone of the listener is dropped.
pub fn start(store: Arc<Store>, metrics: &Metrics) -> io::Result<JournalListener> {
    let (sender, receiver) = mpsc::channel();
    let queued_bytes = Arc::new(AtomicUsize::new(0));

    let gauge = queued_bytes.clone();
    metrics.register_queue_gauge("syslog_bytes", MAX_QUEUED_BYTES, move || gauge.load(Relaxed));

    let forwarder = SyslogForwarder::new(store.clone(), queued_bytes.clone());
    std::thread::Builder::new().name("syslog".into()).spawn(move || forwarder.run(receiver))?;

    Ok(Arc::new(move |lines| {
        let has_room = queued_bytes.load(Relaxed) < MAX_QUEUED_BYTES;
        if has_room && !configured_targets(&store.view()).is_empty() {
            queued_bytes.fetch_add(lines.len(), Relaxed);
            sender.send(lines.to_vec()).ok();
        }
    }))
}

#[derive(PartialEq)]
struct SyslogTargetSettings {
    host: String,
    port: u16,
    /// Lines that are less severe than this, and so have a higher number, are not sent.
    max_severity: u8,
    facility: u8,
}

impl From<&SyslogServer> for SyslogTargetSettings {
    fn from(server: &SyslogServer) -> Self {
        Self {
            host: server.address.clone(),
            port: server.port,
            max_severity: server.level,
            facility: server.facility,
        }
    }
}

/// Lists where logs are to be sent: the chosen syslog servers, and then the log analyzer.
fn configured_targets(snapshot: &Snapshot) -> Vec<SyslogTargetSettings> {
    let settings = snapshot.singleton::<LogSettings>();
    let mut targets = Vec::new();
    if settings.forward_to_syslog {
        for server in settings.servers.iter().filter_map(|id| snapshot.get(*id)) {
            targets.push(SyslogTargetSettings::from(server.as_ref()));
        }
    }
    if settings.forward_to_analyzer {
        let (host, port) = contact::split_host_and_port(&settings.analyzer);
        let defaults = SyslogServer::default();
        targets.push(SyslogTargetSettings {
            host: host.into(),
            port: port.unwrap_or(defaults.port),
            max_severity: defaults.level,
            facility: defaults.facility,
        });
    }
    targets
}

/// A syslog server whose address has been looked up.
struct SyslogTarget {
    socket: UdpSocket,
    address: SocketAddr,
    max_severity: u8,
    facility: u8,
}

impl SyslogTarget {
    /// Looks up the server, preferring IPv4, and opens a socket for it.
    fn resolve(settings: &SyslogTargetSettings) -> Option<Self> {
        let addresses = match (settings.host.as_str(), settings.port).to_socket_addrs() {
            Ok(addresses) => addresses,
            Err(error) => {
                notice!("cannot forward logs to {}: {error}", settings.host);
                return None;
            }
        };
        let address = addresses.min_by_key(SocketAddr::is_ipv6)?;
        Some(Self {
            socket: crate::net::bind_udp_for_peer(address).ok()?,
            address,
            max_severity: settings.max_severity,
            facility: settings.facility,
        })
    }
}

/// The fields of a log line that go into the syslog header. An accounting record has only `time`.
#[derive(Deserialize)]
struct LogLineFields<'a> {
    time: &'a str,
    #[serde(default)]
    outcome: &'a str,
    reason: Option<&'a str>,
}

impl LogLineFields<'_> {
    fn severity(&self) -> u8 {
        match self.outcome {
            "error" => SEVERITY_ERROR,
            "reject" | "drop" => SEVERITY_WARNING,
            "change" => SEVERITY_NOTICE,
            "read" => SEVERITY_DEBUG,
            _ => SEVERITY_INFORMATIONAL,
        }
    }
}

/// The state of the forwarding thread.
struct SyslogForwarder {
    store: Arc<Store>,
    queued_bytes: Arc<AtomicUsize>,
    host_name: String,
    /// The settings from which `targets` was resolved.
    settings: Vec<SyslogTargetSettings>,
    targets: Vec<SyslogTarget>,
    resolved_at: Instant,
}

impl SyslogForwarder {
    fn new(store: Arc<Store>, queued_bytes: Arc<AtomicUsize>) -> Self {
        let host_name = audit::host_name();
        Self {
            store,
            queued_bytes,
            // RFC 5424 writes a value that is not known as a hyphen.
            host_name: if host_name.is_empty() { "-".into() } else { host_name },
            settings: Vec::new(),
            targets: Vec::new(),
            resolved_at: Instant::now(),
        }
    }

    fn run(mut self, batches: Receiver<Vec<u8>>) {
        for batch in batches {
            self.refresh_targets();
            for line in str::from_utf8(&batch).unwrap_or("").lines() {
                self.forward(line);
            }
            self.queued_bytes.fetch_sub(batch.len(), Relaxed);
        }
    }

    fn refresh_targets(&mut self) {
        let settings = configured_targets(&self.store.view());
        if settings != self.settings || self.resolved_at.elapsed() > RESOLVE_INTERVAL {
            self.targets = settings.iter().filter_map(SyslogTarget::resolve).collect();
            self.resolved_at = Instant::now();
            self.settings = settings;
        }
    }

    fn forward(&self, line: &str) {
        let Ok(fields) = serde_json::from_str::<LogLineFields<'_>>(line) else { return };
        let severity = fields.severity();
        let message_id = fields.reason.unwrap_or("accounting");
        for target in self.targets.iter().filter(|target| severity <= target.max_severity) {
            // RFC 5424 section 6 defines the priority, and limits MSGID to 32 characters.
            let message = format!(
                "<{priority}>1 {time} {host} postern {process_id} {message_id:.32} - {line}",
                priority = target.facility * 8 + severity,
                time = fields.time,
                host = self.host_name,
                process_id = std::process::id(),
            );
            let datagram = message.get(..message.floor_char_boundary(MAX_MESSAGE_BYTES));
            target.socket.send_to(datagram.unwrap_or("").as_bytes(), target.address).ok();
        }
    }
}
