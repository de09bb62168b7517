//! What the integration tests and the load benchmark share: a real server to test, clients for each
//! of its protocols, and small helpers.
//!
//! Most tests start with [`TestServer::with_radius_client`], set things up through the REST API,
//! and log in with [`TestServer::nas`].

pub mod attribute;
mod certificates;
mod clock;
mod http;
mod nas;
mod otp;
mod peer;
mod post_office;
pub mod postgres;
mod process;
mod server;
mod site;
mod stream;
pub mod switch;

use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

pub use certificates::TestCa;
pub use clock::{TestClock, hours_from_now, minutes_from_now};
pub use http::{ApiClient, ApiResponse};
pub use nas::{Nas, NasReply, add_message_authenticator};
pub use otp::{HOTP_CODES, OTP_SEED, hotp_code, oathtool, password_with_hotp};
pub use peer::{PeerScript, python_script, run_browser_script};
pub use post_office::MockMailAndSms;
pub use process::{
    BINARY, KillOnDrop, as_root, faketime_library, rerun_as_root_in_network_namespace,
    rerun_in_network_namespace, run_command,
};
pub use serde_json::{Value, json};
pub use server::TestServer;
pub use site::TestSite;
pub use stream::connect_tls;
pub use switch::TacacsTestClient;

/// The shared secret of the RADIUS and TACACS+ clients that these helpers create.
pub const SECRET: &str = "a-shared-secret-for-tests";
/// The password of the users that these helpers create.
pub const PASSWORD: &str = "right-password";

const POLL_TIMEOUT: Duration = Duration::from_secs(30);
const POLL_INTERVAL: Duration = Duration::from_millis(20);

/// Polls until `check` returns a value, and returns that value. `what` names the thing awaited, for
/// the panic message after a timeout.
#[track_caller]
pub fn eventually<T>(what: &str, mut check: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + POLL_TIMEOUT;
    loop {
        if let Some(value) = check() {
            return value;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        thread::sleep(POLL_INTERVAL);
    }
}

/// Polls until `condition` is true, with the same timeout as [`eventually`].
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    eventually(what, || if condition() { Some(()) } else { None });
}

/// Runs `work` on `count` threads that start together, and returns their results in order. Each
/// thread is given its index.
pub fn in_parallel<T: Send>(count: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let barrier = &Barrier::new(count);
    let work = &work;
    thread::scope(|scope| {
        let mut threads = Vec::new();
        for index in 0..count {
            threads.push(scope.spawn(move || {
                barrier.wait();
                work(index)
            }));
        }
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}
