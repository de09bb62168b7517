//! The one binary that `tests/fuzz/run` builds with cargo-fuzz. `FUZZ_TARGET` names the target to
//! run, and `FUZZ_CORPUS` names the directory that its seeds are written to.

#![no_main]

#[path = "../fixture/mod.rs"]
mod fixture;
mod targets;

use std::sync::LazyLock;
use std::{env, fs};

use targets::Target;

static TARGET: LazyLock<Target> = LazyLock::new(|| {
    let name = env::var("FUZZ_TARGET").unwrap();
    let corpus_dir = env::var("FUZZ_CORPUS").unwrap();
    let target = *targets::ALL.iter().find(|target| target.name == name).unwrap();
    for (index, seed) in (target.seeds)().iter().enumerate() {
        fs::write(format!("{corpus_dir}/seed-{index}"), seed).unwrap();
    }
    target
});

// The seeds are written during `init`, which runs before libFuzzer reads the corpus.
libfuzzer_sys::fuzz_target!(init: LazyLock::force(&TARGET), |input: &[u8]| {
    (TARGET.run)(input);
});
