//! Tests of `postern config export`, `plan` and `apply`.

mod changes;
mod deletion;
mod mistakes;
mod round_trip;
mod secrets;

use super::*;

const FILE: &str = "site.toml";

/// A Wi-Fi client and a switch, with a policy for each. Both secrets are in [`SECRET_VARIABLE`].
const SMALL_SITE: &str = r#"
[[usergroups]]
name = "staff"
vlan = 20

[[radiusclients]]
name = "wifi"
address = "127.0.0.1"
secret = { env = "DEVICE_SECRET" }

[[tacplusclients]]
name = "switch"
address = "127.0.0.1"
secret = { env = "DEVICE_SECRET" }

[[radiuspolicies]]
name = "wifi"
clients = ["wifi"]
groups = ["staff"]

[[tacpluspolicies]]
name = "switches"
clients = ["switch"]
groups = ["staff"]

[[tacplusrules]]
name = "operators"
groups = ["staff"]
commands = [
    { action = "deny", pattern = "reload *", syntax = "glob" },
    { action = "permit", pattern = ".*" },
]
"#;
const SECRET_VARIABLE: &str = "DEVICE_SECRET";

/// Saves `text` as [`FILE`], and runs `postern config` on it with [`SECRET_VARIABLE`] set.
fn config(server: &TestServer, arguments: &str, text: &str) -> CommandOutput {
    write_file(server, FILE, text);
    let mut command = postern_command(server, &format!("config {arguments} {FILE}"));
    run(command.env(SECRET_VARIABLE, SECRET), "")
}

/// Returns the output of a command that succeeded. A slow plan reports its progress on stderr.
#[track_caller]
fn stdout_of(output: CommandOutput) -> String {
    output.expect_exit_code(0).stdout
}

#[track_caller]
fn apply(server: &TestServer, text: &str) -> String {
    stdout_of(config(server, "apply --yes", text))
}

#[track_caller]
fn plan_as_json(server: &TestServer, text: &str) -> Value {
    serde_json::from_str(&stdout_of(config(server, "plan --json", text))).unwrap()
}

fn export(server: &TestServer) -> String {
    postern(server, "config export").expect_success()
}

/// Starts a server that has [`SMALL_SITE`], and the user `ann` in its group.
fn small_site() -> TestServer {
    let server = TestSite::new("").start();
    apply(&server, SMALL_SITE);
    let ann = server.add_user("ann");
    server.patch("usergroups/1/", json!({ "users": [ann] }));
    server
}

/// Replaces text that must occur.
#[track_caller]
fn edited(text: &str, old: &str, new: &str) -> String {
    assert!(text.contains(old), "{old} is not in {text}");
    text.replace(old, new)
}
