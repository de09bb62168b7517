//! A CSV file of 100,000 users, while another logs in.

use std::time::{Duration, Instant};

use crate::site;

const ROWS: usize = 100_000;

pub fn run() {
    let server = site::with_users(1);
    let row =
        |index| format!("{},A,B,{0}@example.com,,{}\n", site::name(index), site::password(index));
    let (file, nas) = ((1..=ROWS).map(row).collect::<String>(), server.nas());
    let (start, mut slowest) = (Instant::now(), Duration::ZERO);
    let task = site::start_import(&server, &file);
    while server.get(&task)["status"] == "running" {
        let asked = Instant::now();
        assert_eq!(nas.login(site::name(0), site::password(0)), "accept");
        slowest = slowest.max(asked.elapsed());
        std::thread::sleep(Duration::from_millis(10));
    }
    let elapsed = start.elapsed();
    assert_eq!(server.get("localusers/")["meta"]["total_count"], ROWS + 1);
    println!("\n{ROWS} rows were imported in {elapsed:.1?}. The slowest login took {slowest:.1?}.");
}
