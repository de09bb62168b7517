//! A server's wall clock that a test can step while the server runs. This needs faketime.

use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use super::{TestSite, faketime_library};

pub struct TestClock {
    offset_file: PathBuf,
}

impl TestClock {
    /// Makes the site's server follow a new clock, which starts at the real time.
    pub fn attach(site: &mut TestSite) -> Self {
        let clock = Self { offset_file: site.path("offset") };
        clock.set_offset(0);
        site.environment = vec![
            ("LD_PRELOAD", faketime_library()),
            ("FAKETIME_TIMESTAMP_FILE", clock.offset_file.display().to_string()),
            ("FAKETIME_NO_CACHE", "1".into()),
            ("FAKETIME_DONT_FAKE_MONOTONIC", "1".into()),
        ];
        clock
    }

    /// Sets the clock to the real time plus `hours`.
    pub fn set_offset(&self, hours: i64) {
        self.set_offset_minutes(hours * 60);
    }

    /// Sets the clock to the real time plus `minutes`. libfaketime reads the file whenever the server
    /// asks for the time, so the file is replaced atomically.
    pub fn set_offset_minutes(&self, minutes: i64) {
        let temporary = self.offset_file.with_extension("new");
        fs::write(&temporary, format!("{minutes:+}m")).unwrap();
        fs::rename(&temporary, &self.offset_file).unwrap();
    }
}

/// Returns the real time plus `hours`, as the API writes a time.
pub fn hours_from_now(hours: u64) -> String {
    minutes_from_now(hours * 60)
}

pub fn minutes_from_now(minutes: u64) -> String {
    let time = time::OffsetDateTime::now_utc() + Duration::from_secs(minutes * 60);
    let (hour, minute, second) = time.to_hms();
    format!("{}T{hour:02}:{minute:02}:{second:02}+00:00", time.date())
}
