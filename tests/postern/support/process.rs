//! Runs other programs, and cleans up after them.

use std::env;
use std::path::Path;
use std::process::{Child, Command};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

/// The path of the `postern` binary under test.
pub const BINARY: &str = env!("CARGO_BIN_EXE_postern");

/// A child process that is killed when it is dropped, so that a failed test leaves none behind.
pub struct KillOnDrop(pub Child);

impl KillOnDrop {
    pub fn signal(&self, signal: Signal) {
        kill(self.pid(), signal).unwrap();
    }

    pub(super) fn pid(&self) -> Pid {
        Pid::from_raw(self.0.id().cast_signed())
    }
}

impl Drop for KillOnDrop {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

/// Runs a command to its end. Returns its exit code, and its stdout followed by its stderr.
#[track_caller]
pub fn run_command(command: &mut Command) -> (i32, String) {
    let output = match command.output() {
        Ok(output) => output,
        Err(error) => panic!("{:?}: {error}; use tests/run", command.get_program()),
    };
    let exit_code = output.status.code().unwrap();
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    (exit_code, text)
}

/// Builds a command that runs `program` as root, through sudo if necessary.
pub fn as_root(program: impl AsRef<Path>) -> Command {
    let mut command = Command::new(if nix::unistd::geteuid().is_root() { "env" } else { "sudo" });
    command.arg(program.as_ref());
    command
}

/// Returns the value of `LD_PRELOAD` that loads libfaketime into a process with several threads.
pub fn faketime_library() -> String {
    // faketime names a semaphore after its process id, and fails if a killed process has left one
    // of that name behind. Each attempt has another id.
    const ATTEMPTS: usize = 50;
    let mut last_output = String::new();
    for _ in 0..ATTEMPTS {
        let (exit_code, output) =
            run_command(Command::new("faketime").args(["-m", "now", "printenv", "LD_PRELOAD"]));
        if exit_code == 0 {
            return output.trim().into();
        }
        last_output = output;
    }
    panic!("faketime fails: {last_output}");
}

/// Runs the calling test again in a new network namespace, after the shell command `prepare`.
///
/// Returns true inside the namespace, where the test should carry on. Outside, it returns false
/// once the inner run has passed, and the test should return.
pub fn rerun_in_network_namespace(prepare: &str) -> bool {
    rerun_under(Command::new("unshare").args(["--map-root-user", "--net"]), prepare)
}

/// Works like [`rerun_in_network_namespace`], for a test that must really be root. Every process
/// that the test starts ends with it.
pub fn rerun_as_root_in_network_namespace() -> bool {
    let options = ["--net", "--pid", "--fork", "--kill-child", "--mount-proc"];
    rerun_under(as_root("unshare").args(options), "")
}

fn rerun_under(unshare: &mut Command, prepare: &str) -> bool {
    const IN_NAMESPACE: &str = "POSTERN_TEST_IN_NAMESPACE";
    if env::var_os(IN_NAMESPACE).is_some() {
        return true;
    }

    // The test harness names each thread after its test.
    let test_thread = std::thread::current();
    let test_name = test_thread.name().unwrap();
    let script = format!("export {IN_NAMESPACE}=1; ip link set lo up; {prepare}\nexec \"$@\"");
    let (status, output) = run_command(
        unshare.args(["sh", "-ec", &script, "sh"]).arg(env::current_exe().unwrap()).args([
            "--ignored",
            "--exact",
            test_name,
        ]),
    );
    assert_eq!(status, 0, "{output}");
    assert!(output.contains("1 passed"), "{output}");
    false
}
