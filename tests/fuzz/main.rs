//! Gives each fuzz target its seeds, seeded changes to them, and every input that once broke it.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, clippy::indexing_slicing)]

#[path = "../fixture/mod.rs"]
#[allow(dead_code, reason = "other tests use the rest")]
mod fixture;
mod targets;

#[test]
fn every_target_survives() {
    let mut rng = fastrand::Rng::with_seed(12);
    for (name, run, seeds) in targets::ALL {
        eprintln!("{name}");
        let finds =
            std::fs::read_dir(format!("{}/tests/fuzz/finds/{name}", env!("CARGO_MANIFEST_DIR")));
        for find in finds.into_iter().flatten() {
            run(&std::fs::read(find.unwrap().path()).unwrap());
        }
        for seed in seeds() {
            assert!(run(&seed), "{name} does not take its seed {}", seed.escape_ascii());
            for _ in 0..30 {
                let mut changed = seed.clone();
                changed[rng.usize(..seed.len())] = rng.u8(..);
                changed.truncate(rng.usize(..seed.len() * 4));
                run(&changed);
            }
        }
    }
}
