//! The one binary that `tests/fuzz/run` has cargo-fuzz build. `FUZZ_TARGET` chooses the target.

#![no_main]

#[path = "../fixture/mod.rs"]
#[allow(dead_code, reason = "other tests use the rest")]
mod fixture;
mod targets;

use std::sync::LazyLock;

static RUN: LazyLock<targets::Run> = LazyLock::new(|| {
    let [wanted, corpus] = ["FUZZ_TARGET", "FUZZ_CORPUS"].map(|key| std::env::var(key).unwrap());
    let (_, run, seeds) = targets::ALL.into_iter().find(|target| target.0 == wanted).unwrap();
    for (index, seed) in seeds().iter().enumerate() {
        std::fs::write(format!("{corpus}/seed-{index}"), seed).unwrap();
    }
    run
});

libfuzzer_sys::fuzz_target!(init: LazyLock::force(&RUN), |data: &[u8]| {
    RUN(data);
});
