//! Runs the fuzz targets as an ordinary test, without a fuzzer. Each target is given every input
//! that once broke it, its seeds, and some random mutations of those. `tests/fuzz/run` does the
//! real fuzzing.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, clippy::indexing_slicing)]

#[path = "../fixture/mod.rs"]
mod fixture;
mod targets;

use std::fs;
use std::path::Path;

use fastrand::Rng;
use targets::Target;

const MUTATIONS_PER_SEED: usize = 30;

#[test]
fn every_target_survives() {
    // The generator's seed is fixed, so that a failure can be repeated.
    let mut rng = Rng::with_seed(12);
    for target in targets::ALL {
        let name = target.name;
        eprintln!("{name}");
        replay_past_failures(target);
        for seed in (target.seeds)() {
            assert!((target.run)(&seed), "{name} does not take its seed {}", seed.escape_ascii());
            for _ in 0..MUTATIONS_PER_SEED {
                (target.run)(&mutate(&seed, &mut rng));
            }
        }
    }
}

/// Runs the inputs that `tests/fuzz/run` saved because they broke the target, if there are any.
fn replay_past_failures(target: &Target) {
    let dir = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fuzz/finds").join(target.name);
    let Ok(entries) = fs::read_dir(dir) else { return };
    for entry in entries {
        let input = fs::read(entry.unwrap().path()).unwrap();
        (target.run)(&input);
    }
}

/// Replaces one byte of `seed`. One time in four, it also cuts the result short.
fn mutate(seed: &[u8], rng: &mut Rng) -> Vec<u8> {
    let mut input = seed.to_vec();
    input[rng.usize(..seed.len())] = rng.u8(..);
    input.truncate(rng.usize(..seed.len() * 4));
    input
}
