//! Measures this machine's use of CPU, memory and disk, mostly by reading `/proc`.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::store::files::DiskSpace;

/// Over a shorter time, the kernel counts too few ticks to give a useful percentage.
const MIN_CPU_INTERVAL: Duration = Duration::from_secs(1);

/// How much of something is in use.
#[derive(Clone, Copy, Default)]
pub struct Utilization {
    pub used: u64,
    pub total: u64,
}

impl Utilization {
    pub fn percent(self) -> u32 {
        (self.used * 100).checked_div(self.total).unwrap_or(0) as u32
    }

    pub fn remaining(self) -> u64 {
        self.total.saturating_sub(self.used)
    }

    fn from_total_and_free(total: u64, free: u64) -> Self {
        Self { used: total.saturating_sub(free), total }
    }
}

pub struct HostMonitor {
    log_dir: PathBuf,
    last_cpu_reading: Mutex<Option<CpuReading>>,
}

#[derive(Clone, Copy)]
struct CpuReading {
    taken_at: Instant,
    ticks: CpuTicks,
    /// How busy the CPUs were between the reading before and this one.
    percent: u32,
}

/// The time that all CPUs together have counted since boot.
#[derive(Clone, Copy, Default)]
struct CpuTicks {
    total: u64,
    idle: u64,
}

impl CpuTicks {
    /// Reads the first line of `/proc/stat`. Its columns are user, nice, system, idle, iowait, irq,
    /// softirq and steal. The columns after those are already included in user and nice.
    fn read() -> Self {
        let columns = read_numbers("/proc/stat", "cpu ");
        let user_to_steal = columns.iter().take(8);
        let idle_and_iowait = columns.iter().skip(3).take(2);
        Self { total: user_to_steal.sum(), idle: idle_and_iowait.sum() }
    }
}

impl HostMonitor {
    pub fn new(log_dir: PathBuf) -> Self {
        Self { log_dir, last_cpu_reading: Mutex::default() }
    }

    /// Returns how busy the CPUs have been since the last reading. The first call covers the time
    /// since boot. Calls within a second of a reading get its result again.
    pub fn cpu_percent(&self) -> u32 {
        let mut last_reading = self.last_cpu_reading.lock();
        if let Some(reading) = *last_reading
            && reading.taken_at.elapsed() < MIN_CPU_INTERVAL
        {
            return reading.percent;
        }
        let ticks = CpuTicks::read();
        let previous = last_reading.map(|reading| reading.ticks).unwrap_or_default();
        let total = ticks.total.saturating_sub(previous.total);
        let idle = ticks.idle.saturating_sub(previous.idle);
        let percent = Utilization::from_total_and_free(total, idle).percent();
        *last_reading = Some(CpuReading { taken_at: Instant::now(), ticks, percent });
        percent
    }

    /// Returns the use of the machine's memory, in bytes.
    pub fn memory(&self) -> Utilization {
        let total = read_size_in_bytes("/proc/meminfo", "MemTotal:");
        let available = read_size_in_bytes("/proc/meminfo", "MemAvailable:");
        Utilization::from_total_and_free(total, available)
    }

    /// Returns the memory that this process occupies.
    pub fn resident_bytes(&self) -> u64 {
        read_size_in_bytes("/proc/self/status", "VmRSS:")
    }

    /// Returns the use of the file system that holds the logs, in bytes.
    pub fn disk(&self) -> Utilization {
        let space = DiskSpace::for_path(&self.log_dir).unwrap_or_default();
        Utilization::from_total_and_free(space.total, space.free)
    }
}

/// Returns this machine's name, or an empty string if that cannot be read.
pub fn host_name() -> String {
    let name = nix::unistd::gethostname().unwrap_or_default();
    name.into_string().unwrap_or_default()
}

/// Reads a size that `/proc` gives in KiB.
fn read_size_in_bytes(path: &str, label: &str) -> u64 {
    read_numbers(path, label).first().map_or(0, |kib| kib << 10)
}

/// Reads the numbers on the line that starts with `label`. A missing file or line gives none.
fn read_numbers(path: &str, label: &str) -> Vec<u64> {
    let text = std::fs::read_to_string(path).unwrap_or_default();
    let line = text.lines().find_map(|line| line.strip_prefix(label)).unwrap_or("");
    line.split_whitespace().map_while(|word| word.parse().ok()).collect()
}
