//! A server to test, and clients to test it with.

mod certificates;
mod http;
mod nas;
mod peer;
mod post_office;
pub mod postgres;
mod server;
mod stream;
pub mod switch;

use std::process::Command;
use std::time::{Duration, Instant};

pub use certificates::TestCa;
pub use http::ApiClient;
pub use nas::{Nas, NasReply, add_message_authenticator};
pub use peer::PeerScript;
pub use post_office::MockMailAndSms;
pub use serde_json::{Value, json};
pub use server::{BINARY, KillOnDrop, TestServer, TestSite};
pub use stream::connect_tls;
pub use switch::TacacsTestClient;

pub const SECRET: &str = "a-shared-secret-for-tests";
pub const PASSWORD: &str = "right-password";
/// RFC 4226's seed, and its first codes.
pub const OTP_SEED: &str = "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ";
pub const HOTP_CODES: [&str; 10] = [
    "755224", "287082", "359152", "969429", "338314", "254676", "287922", "162583", "399871",
    "520489",
];

/// Polls until `check` gives a value.
#[track_caller]
pub fn eventually<T>(what: &str, mut check: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(30);
    loop {
        if let Some(value) = check() {
            return value;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// The exit code, and both outputs together.
#[track_caller]
pub fn run_command(command: &mut Command) -> (i32, String) {
    let name = command.get_program().to_owned();
    let output =
        command.output().unwrap_or_else(|error| panic!("{name:?}: {error}; use tests/run"));
    (
        output.status.code().unwrap(),
        String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into(),
    )
}

/// Runs the calling test again in a network namespace of its own, after the shell command `prepare`.
/// It returns true there, and false outside once that has passed.
pub fn rerun_in_network_namespace(prepare: &str) -> bool {
    if std::env::var_os("POSTERN_TEST_IN_NAMESPACE").is_some() {
        return true;
    }
    let (mut again, test) = (Command::new("unshare"), std::thread::current());
    let script = format!("ip link set lo up; {prepare}\nexec \"$@\"");
    again.args(["--map-root-user", "--net", "sh", "-ec", &script, "sh"]);
    again.arg(std::env::current_exe().unwrap()).args([
        "--ignored",
        "--exact",
        test.name().unwrap(),
    ]);
    let (status, output) = run_command(again.env("POSTERN_TEST_IN_NAMESPACE", "1"));
    assert!(status == 0 && output.contains("1 passed"), "{output}");
    false
}

/// One of the scripts in `tests/peers`, with the packages that `tests/run` installs.
pub fn python_script(script: &str) -> Command {
    let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut command = Command::new(root.join("target/python/bin/python"));
    command.arg(root.join("tests/peers").join(script)).env("no_proxy", "*");
    command
}

/// Runs a script that takes what `tests/peers/browser.py` describes.
pub fn run_browser_script(script: &str, server: &TestServer) {
    let ports = ["radius", "radius_accounting"].map(|key| server.address(key).port().to_string());
    let mut command = python_script(script);
    command.arg(&server.origin).arg(server.site.path("data")).args(ports).arg(BINARY);
    let (status, said) = run_command(&mut command);
    assert_eq!(status, 0, "{said}");
}

pub fn oathtool(arguments: &[&str]) -> String {
    let (status, code) = run_command(Command::new("oathtool").args(arguments));
    assert_eq!(status, 0, "{code}");
    code.trim().into()
}

/// Runs `work` on `count` threads that start together.
pub fn in_parallel<T: Send>(count: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let (start, work) = (&std::sync::Barrier::new(count), &work);
    std::thread::scope(|scope| {
        let spawn = |index| {
            scope.spawn(move || {
                start.wait();
                work(index)
            })
        };
        let threads: Vec<_> = (0..count).map(spawn).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}
