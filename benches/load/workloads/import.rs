//! The `import` workload: imports a large CSV file of users, while an existing user keeps logging
//! in. It measures how long the import takes, and how much it delays those logins.

use std::time::{Duration, Instant};

use crate::measure::timed;
use crate::{setup, users};

const ROWS: usize = 100_000;
const LOGIN_INTERVAL: Duration = Duration::from_millis(10);

pub fn run() {
    // User 0 exists from the start, and the file adds the users after it.
    let server = setup::start(1);
    let file: String = (1..=ROWS).map(csv_row_with_details).collect();
    let nas = server.nas();

    let mut slowest_login = Duration::ZERO;
    let start = Instant::now();
    let task_path = users::start_import(&server, &file);
    while server.get(&task_path)["status"] == "running" {
        let login_time =
            timed(|| assert_eq!(nas.login(users::name(0), users::password(0)), "accept"));
        slowest_login = slowest_login.max(login_time);
        std::thread::sleep(LOGIN_INTERVAL);
    }
    let import_time = start.elapsed();

    assert_eq!(server.get("localusers/")["meta"]["total_count"], ROWS + 1);
    println!(
        "\n{ROWS} rows were imported in {import_time:.1?}. \
        The slowest login took {slowest_login:.1?}."
    );
}

/// Returns a line that also has a first name, a last name and an e-mail address.
fn csv_row_with_details(user: usize) -> String {
    let username = users::name(user);
    let password = users::password(user);
    format!("{username},A,B,{username}@example.com,,{password}\n")
}
