//! Pins processes to cores, reads their CPU time, and prints the results.

use std::ffi::OsStr;
use std::process::Command;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::time::clock_getcpuclockid;
use nix::unistd::Pid;

/// Long enough for what a server does after it answers: events, and last-login times.
const SETTLE: Duration = Duration::from_millis(900);

/// The server's, and the generator's.
static CORES: LazyLock<(usize, usize)> = LazyLock::new(|| {
    let allowed = sched_getaffinity(Pid::this()).unwrap();
    let mut cores = (0..CpuSet::count()).filter(|core| allowed.is_set(*core).unwrap());
    cores.next().zip(cores.next_back()).expect("the benchmark needs two cores")
});

pub fn take_generator_core() {
    let mut set = CpuSet::new();
    set.set(CORES.1).unwrap();
    sched_setaffinity(Pid::this(), &set).unwrap();
}

pub fn on_server_core(program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new("taskset");
    command.args(["-c", &CORES.0.to_string()]).arg(program);
    command
}

#[derive(Clone, Copy)]
pub struct Sample {
    pub per_cpu_second: f64,
    pub per_second: f64,
}

/// Counts the user and system time of all the server's threads while `load` gets `answers`.
pub fn sample<T>(server: u32, answers: usize, load: impl FnOnce() -> T) -> (Sample, T) {
    let clock = clock_getcpuclockid(Pid::from_raw(server.cast_signed())).unwrap();
    let cpu = || Duration::from(clock.now().unwrap());
    // Or this run's syncs would wait for what the last one left unwritten.
    nix::unistd::sync();
    let (before, start) = (cpu(), Instant::now());
    let result = load();
    let elapsed = start.elapsed();
    std::thread::sleep(SETTLE);
    let rate = |time: Duration| answers as f64 / time.as_secs_f64();
    (Sample { per_cpu_second: rate(cpu() - before), per_second: rate(elapsed) }, result)
}

pub fn percentiles<const N: usize>(mut times: Vec<Duration>, at: [f64; N]) -> [Duration; N] {
    times.sort_unstable();
    at.map(|share| times[((times.len() - 1) as f64 * share) as usize])
}

pub fn timed(work: impl FnOnce()) -> Duration {
    let start = Instant::now();
    work();
    start.elapsed()
}

pub fn resident_bytes(process: u32) -> usize {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).unwrap();
    let kib = status.split_once("VmRSS:").unwrap().1.split_whitespace().next().unwrap();
    kib.parse::<usize>().unwrap() << 10
}

/// Samples by server. Servers take turns, so that a slow minute on the machine hits them all.
#[derive(Default)]
pub struct Table(Vec<(&'static str, Vec<Sample>)>);

impl Table {
    pub fn add(&mut self, server: &'static str, sample: Sample) {
        eprintln!("  {server}: {:.0} per CPU-second", sample.per_cpu_second);
        match self.0.iter_mut().find(|(found, _)| *found == server) {
            Some((_, samples)) => samples.push(sample),
            None => self.0.push((server, vec![sample])),
        }
    }

    /// With a column of ratios to each of `peers`.
    pub fn print(self, title: &str, peers: &[&str]) {
        let medians = self.0.into_iter().map(|(server, mut samples)| {
            samples.sort_by(|a, b| a.per_cpu_second.total_cmp(&b.per_cpu_second));
            (server, samples[samples.len() / 2])
        });
        let medians: Vec<_> = medians.collect();
        let heads: String = peers.iter().map(|peer| format!(" against {peer} |")).collect();
        println!("\n| {title} | per CPU-second | per second |{heads}");
        println!("|---|{}", "--:|".repeat(2 + peers.len()));
        for (server, sample) in &medians {
            print!("| {server} | {:.0} | {:.0} |", sample.per_cpu_second, sample.per_second);
            for (_, peer) in peers.iter().flat_map(|peer| medians.iter().find(|m| m.0 == *peer)) {
                print!(" {:.2} |", sample.per_cpu_second / peer.per_cpu_second);
            }
            println!();
        }
    }
}
