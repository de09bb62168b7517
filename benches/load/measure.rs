//! Pins processes to cores, and measures their time and memory.

use std::ffi::OsStr;
use std::net::SocketAddr;
use std::process::Command;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::time::clock_getcpuclockid;
use nix::unistd::Pid;

use crate::support::{KillOnDrop, TestServer};

/// CPU time is counted for this long after the last reply, to include what a server does after it
/// answers, such as writing events and last-login times.
const SETTLE_TIME: Duration = Duration::from_millis(900);

pub const KIB: usize = 1 << 10;
pub const MIB: usize = 1 << 20;

struct Cores {
    server: usize,
    generator: usize,
}

/// The first and the last of the cores that this process was allowed to use when it started.
static CORES: LazyLock<Cores> = LazyLock::new(|| {
    let allowed = sched_getaffinity(Pid::this()).unwrap();
    let mut cores = (0..CpuSet::count()).filter(|core| allowed.is_set(*core).unwrap());
    let server = cores.next().unwrap();
    let generator = cores.next_back().expect("the benchmark needs two cores");
    Cores { server, generator }
});

/// Pins the calling thread, and the threads that it starts later, to the load generator's core.
pub fn pin_to_generator_core() {
    let mut cores = CpuSet::new();
    cores.set(CORES.generator).unwrap();
    sched_setaffinity(Pid::this(), &cores).unwrap();
}

/// Returns a command that runs `program` on the core that the servers share.
pub fn on_server_core(program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new("taskset");
    command.args(["-c", &CORES.server.to_string()]).arg(program);
    command
}

/// A server to measure: where to send requests, and the process whose CPU time counts.
#[derive(Clone, Copy)]
pub struct Endpoint {
    pub pid: Pid,
    pub address: SocketAddr,
}

impl Endpoint {
    pub fn new(process: &KillOnDrop, address: SocketAddr) -> Self {
        Self { pid: Pid::from_raw(process.0.id().cast_signed()), address }
    }

    /// Returns one of Postern's listeners, given its key under `listen`, such as `radius`.
    pub fn postern(server: &TestServer, listener: &str) -> Self {
        Self::new(&server.process, server.address(listener))
    }
}

/// The rate at which a server answered in one round.
#[derive(Clone, Copy)]
pub struct Throughput {
    pub per_cpu_second: f64,
    pub per_second: f64,
}

/// Runs `send_load`, which must get `reply_count` replies from `server`. Returns the rate, and
/// whatever `send_load` returned. CPU time is the user and system time of all the server's threads.
pub fn throughput<T>(
    server: Endpoint,
    reply_count: usize,
    send_load: impl FnOnce() -> T,
) -> (Throughput, T) {
    let cpu_clock = clock_getcpuclockid(server.pid).unwrap();
    let read_cpu_time = || Duration::from(cpu_clock.now().unwrap());
    flush_disks();

    let cpu_time_before = read_cpu_time();
    let start = Instant::now();
    let output = send_load();
    let wall_time = start.elapsed();
    std::thread::sleep(SETTLE_TIME);
    let cpu_time = read_cpu_time() - cpu_time_before;

    let rate = Throughput {
        per_cpu_second: reply_count as f64 / cpu_time.as_secs_f64(),
        per_second: reply_count as f64 / wall_time.as_secs_f64(),
    };
    (rate, output)
}

/// Writes out everything that the kernel has buffered. Call this before measuring, or else the
/// server's syncs wait for data that earlier work left unwritten.
pub fn flush_disks() {
    nix::unistd::sync();
}

/// Returns how long `work` takes.
pub fn timed<T>(work: impl FnOnce() -> T) -> Duration {
    let start = Instant::now();
    work();
    start.elapsed()
}

/// The times that a series of requests took, in ascending order.
pub struct Latencies(Vec<Duration>);

impl Latencies {
    pub fn new(mut times: Vec<Duration>) -> Self {
        times.sort_unstable();
        Self(times)
    }

    pub fn median(&self) -> Duration {
        self.quantile(0.5)
    }

    /// Returns the time within which `fraction` of the requests finished, such as 0.99 for p99.
    pub fn quantile(&self, fraction: f64) -> Duration {
        let last_index = self.0.len() - 1;
        self.0[(last_index as f64 * fraction) as usize]
    }
}

/// Returns the resident memory of a process.
pub fn resident_bytes(pid: Pid) -> usize {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    let (_, after_label) = status.split_once("VmRSS:").unwrap();
    let kibibytes: usize = after_label.split_whitespace().next().unwrap().parse().unwrap();
    kibibytes * KIB
}
