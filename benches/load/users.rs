//! The users that log in. They are numbered from 0, and the number gives the name and password.

use std::time::Duration;

use crate::support::TestServer;

const ROWS_PER_IMPORT: usize = 100_000;
const IMPORT_POLL_INTERVAL: Duration = Duration::from_millis(50);

pub fn name(user: usize) -> String {
    format!("user{user:07}")
}

pub fn password(user: usize) -> String {
    format!("secret-{user:07}")
}

/// Returns the user's path in the API. Ids start at 1, which is the built-in administrator's.
pub fn api_path(user: usize) -> String {
    format!("localusers/{}/", user + 2)
}

/// Returns every user's number in a random order, and then repeats that order without end.
pub fn shuffled(user_count: usize) -> impl Iterator<Item = usize> {
    let mut order: Vec<usize> = (0..user_count).collect();
    fastrand::shuffle(&mut order);
    order.into_iter().cycle()
}

/// Returns the line of a CSV file for a user who has only a name and a password.
pub fn csv_row(user: usize) -> String {
    format!("{},,,,,{}\n", name(user), password(user))
}

/// Imports `user_count` users from the CSV lines that `make_row` returns, and waits for the result.
pub fn import(server: &TestServer, user_count: usize, make_row: impl Fn(usize) -> String) {
    for first_user in (0..user_count).step_by(ROWS_PER_IMPORT) {
        let end = user_count.min(first_user + ROWS_PER_IMPORT);
        let file: String = (first_user..end).map(&make_row).collect();
        let task_path = start_import(server, &file);
        while server.get(&task_path)["status"] == "running" {
            std::thread::sleep(IMPORT_POLL_INTERVAL);
        }
        let task = server.get(&task_path);
        assert_eq!(task["status"], "completed", "{task}");
    }
}

/// Uploads a CSV file of users, and returns the API path of the task that imports it.
pub fn start_import(server: &TestServer, file: &str) -> String {
    let response = server.upload("csv/localusers/", &[("csv", file.as_bytes())]);
    let task = response.expect_status(200).json();
    format!("csv/localusers/{}/", task["task_id"].as_str().unwrap())
}
