//! How busy and how full this machine is.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::store::files::DiskSpace;

pub struct HostMonitor {
    logs: PathBuf,
    /// When the CPU's ticks were last read, all and idle, and the percentage until then.
    cpu: Mutex<Option<(Instant, [u64; 2], u32)>>,
}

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
}

impl HostMonitor {
    pub fn new(logs: PathBuf) -> Self {
        Self { logs, cpu: Mutex::default() }
    }

    /// Since a reading at least a second ago, or at first since boot.
    pub fn cpu_percent(&self) -> u32 {
        let mut last = self.cpu.lock();
        if let Some((.., percent)) = last.filter(|(at, ..)| at.elapsed() < Duration::from_secs(1)) {
            return percent;
        }
        let ticks = numbers("/proc/stat", "cpu ");
        let [all, idle]: [u64; 2] =
            [ticks.iter().take(8).sum(), ticks.iter().skip(3).take(2).sum()];
        let [all_before, idle_before] = last.map(|(_, ticks, _)| ticks).unwrap_or_default();
        let total = all.saturating_sub(all_before);
        let busy =
            Utilization { used: total.saturating_sub(idle.saturating_sub(idle_before)), total };
        last.insert((Instant::now(), [all, idle], busy.percent())).2
    }

    /// In bytes.
    pub fn memory(&self) -> Utilization {
        let [total, free] =
            ["MemTotal:", "MemAvailable:"].map(|label| kib_in_bytes("/proc/meminfo", label));
        Utilization { used: total.saturating_sub(free), total }
    }

    pub fn resident_bytes(&self) -> u64 {
        kib_in_bytes("/proc/self/status", "VmRSS:")
    }

    /// In bytes.
    pub fn disk(&self) -> Utilization {
        let DiskSpace { total, free } = DiskSpace::for_path(&self.logs).unwrap_or_default();
        Utilization { used: total.saturating_sub(free), total }
    }
}

pub fn host_name() -> String {
    nix::unistd::gethostname().ok().and_then(|name| name.into_string().ok()).unwrap_or_default()
}

fn kib_in_bytes(path: &str, label: &str) -> u64 {
    numbers(path, label).first().map_or(0, |kib| kib << 10)
}

/// Those on the line that starts with `label`.
fn numbers(path: &str, label: &str) -> Vec<u64> {
    let text = std::fs::read_to_string(path).unwrap_or_default();
    let line = text.lines().find_map(|line| line.strip_prefix(label)).unwrap_or("");
    line.split_whitespace().map_while(|word| word.parse().ok()).collect()
}
