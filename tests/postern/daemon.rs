//! Tests of how the server starts, refuses to start, and stops.

use std::collections::BTreeMap;
use std::fs;
use std::io::{BufRead, BufReader};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use nix::sys::signal::Signal;

use crate::support::*;

/// Reads every file under `dir`. A subdirectory is listed too, with no content.
fn read_tree(dir: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut tree = BTreeMap::new();
    for entry in fs::read_dir(dir).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            tree.extend(read_tree(&path));
            tree.insert(path, Vec::new());
        } else {
            let content = fs::read(&path).unwrap();
            tree.insert(path, content);
        }
    }
    tree
}

/// Asserts that the server refuses to start, says why in one line, and touches no file.
#[track_caller]
fn expect_refusal(site: &TestSite, message: &str) {
    let before = read_tree(&site.path(""));
    let (status, output) = run_command(&mut site.serve_command());
    assert_eq!(status, 1, "{output}");
    assert!(output.contains(message), "{output}");
    assert_eq!(output.lines().count(), 1, "{output}");
    assert!(read_tree(&site.path("")) == before, "files were touched");
}

#[test]
fn the_first_start_makes_private_files_and_the_defaults() {
    let server = TestSite::new("").start();
    let mode =
        |name: &str| fs::metadata(server.site.path(name)).unwrap().permissions().mode() & 0o777;
    assert_eq!(mode("data"), 0o700);
    assert_eq!(mode("data/master.key"), 0o600);
    assert_eq!(mode("data/admin.key"), 0o600);
    for path in ["radiuspolicies/1/", "passwordpolicies/1/"] {
        assert_eq!(server.get(path)["name"], "Default");
    }

    // A second start keeps the keys and the CA.
    let names = ["data/master.key", "data/admin.key", "data/ca.pem"];
    let originals = names.map(|name| fs::read(server.site.path(name)).unwrap());
    let server = server.terminate().start();
    for (name, original) in names.into_iter().zip(originals) {
        assert_eq!(fs::read(server.site.path(name)).unwrap(), original, "{name}");
    }
}

#[test]
fn a_bad_configuration_names_its_line() {
    for (settings, message) in [
        ("\ndata_dri = \"x\"", "postern.toml: line 2: unknown field `data_dri`"),
        ("listen.radius = [\"localhost\"]", "line 1: invalid socket address"),
        ("auth.reject_delay_ms = 99999", "line 1: this must be from 0 to 10000"),
        ("radius.dictionaries = [\"postern.toml\"]", "line 1: unknown keyword"),
        ("postgres = \"postgres://\"", "postgres names no host"),
        ("tls.certificate_file = \"postern.toml\"", "no certificate in PEM"),
    ] {
        expect_refusal(&TestSite::new(settings), message);
    }
}

#[test]
fn a_taken_port_or_directory_is_refused() {
    let server = TestSite::new("").start();
    for listener in ["radius", "https"] {
        let address = server.address(listener);
        let same_port = TestSite::new(&format!("listen.{listener} = [\"{address}\"]"));
        let message = format!("{address} (listen.{listener}): the port is already in use");
        expect_refusal(&same_port, &message);
    }
    let same_directory = TestSite::new(&format!("data_dir = {:?}", server.site.path("data")));
    expect_refusal(&same_directory, "another postern is already using");

    // The first server still answers.
    server.get("localusers/");
}

#[test]
fn a_lost_key_or_a_newer_store_is_refused_untouched() {
    let server = TestSite::new("").start();
    server.add_user("ann");
    let mut site = server.terminate();

    fs::rename(site.path("data/store"), site.path("store")).unwrap();
    expect_refusal(&site, "store is missing");
    fs::rename(site.path("store"), site.path("data/store")).unwrap();

    let key_file = site.path("data/master.key");
    fs::rename(&key_file, site.path("master.key")).unwrap();
    expect_refusal(&site, "master.key is missing");
    fs::write(&key_file, "ab".repeat(32)).unwrap();
    expect_refusal(&site, "not the one that sealed this store");

    // From here on the right key is a systemd credential, which wins over the wrong file.
    site.environment.push(("CREDENTIALS_DIRECTORY", site.path("").to_str().unwrap().into()));
    let format_file = site.path("data/store/format");
    let original_format = fs::read_to_string(&format_file).unwrap();
    fs::write(&format_file, original_format.replace("version 2", "version 3")).unwrap();
    expect_refusal(&site, "format version 3");
    fs::write(&format_file, original_format).unwrap();

    // A half-written snapshot, which sled leaves if it is killed while opening, does no harm.
    fs::write(site.path("data/store/snap.00000000000000FF.generating"), "half").unwrap();
    assert_eq!(site.start().get("localusers/2/")["username"], "ann");
}

#[test]
fn sigterm_answers_what_is_waiting_and_syncs_the_rest() {
    let server = TestServer::with_radius_client("auth.reject_delay_ms = 700");
    let user = server.add_user("ann");
    let nas = server.nas();
    assert_eq!(nas.login("ann", PASSWORD), "accept");
    assert_eq!(nas.login("ann", "wrong"), "reject");

    // The reject for this request is still being delayed when the signal arrives.
    let delayed_request = nas.access_request("ann", "wrong", &[]);
    nas.expect_no_reply(&delayed_request);
    let server = server.terminate().start();
    assert_eq!(nas.receive(&delayed_request).unwrap().code(), "reject");

    assert!(server.get(&user)["last_login"].is_string());
    assert_eq!(server.nas().login("ann", "wrong"), "reject");
    let third_failure = &server.next_events(5)[4];
    assert_eq!(third_failure["locked"], true, "both earlier failures were kept");
}

#[test]
fn no_secret_is_in_a_file_or_a_reply() {
    let server = TestServer::with_radius_client("");
    server.patch("passwordpolicies/1/", json!({ "storage": "reversible" }));
    server.add_token_user("ann", "hotp");
    assert_eq!(server.nas().login("ann", password_with_hotp(0)), "accept");
    assert_eq!(
        server.post_auth(json!({ "username": "ann", "password": "wrong-password" })),
        "401 User authentication failed"
    );
    let replies = ["localusers/", "fortitokens/", "radiusclients/"]
        .map(|path| server.get(path).to_string().into_bytes());
    let api_key = server.key.clone();
    let site = server.terminate();
    // This is the one file that is meant to hold the API key.
    fs::remove_file(site.path("data/admin.key")).unwrap();

    let decoded_seed = "12345678901234567890";
    let secrets = [SECRET, PASSWORD, "wrong-password", OTP_SEED, decoded_seed, &api_key];
    for bytes in read_tree(&site.path("data")).into_values().chain(replies) {
        let text = String::from_utf8_lossy(&bytes);
        for secret in secrets {
            assert!(!text.contains(secret), "{secret}");
        }
    }
}

/// Runs the commands that `postern serve --demo` prints, and returns all their output. Each command
/// is on the line after a `#` comment, and the last one is a `tail`.
fn run_demo_commands(server: &mut TestServer) -> String {
    let stdout = server.process.0.stdout.as_mut().unwrap();
    let mut lines = BufReader::new(stdout).lines().map(Result::unwrap);
    let mut all_output = String::new();
    loop {
        lines.find(|line| line.starts_with('#')).unwrap();
        let command = lines.next().unwrap();
        let (status, output) =
            run_command(Command::new("sh").args(["-c", &command]).env("no_proxy", "*"));
        assert_eq!(status, 0, "{command}: {output}");
        all_output += &output;
        if command.starts_with("tail") {
            return all_output;
        }
    }
}

#[test]
#[ignore = "needs radclient and curl"]
fn every_command_that_the_demo_prints_works_at_every_start() {
    let mut site = TestSite::new("");
    for _ in 0..2 {
        let mut command = site.serve_command();
        command.arg("--demo").stdout(Stdio::piped());
        let mut server = site.start_with(command);
        let output = run_demo_commands(&mut server);
        assert_eq!(output.matches("Access-Accept").count(), 3, "{output}");
        site = server.terminate();
    }
}

/// Runs `postern test radius ann`, and types `answers` at its prompts. Returns the exit code and
/// the output.
fn run_test_radius(server: &TestServer, answers: &[&str]) -> (i32, String) {
    let answers_file = server.site.path("answers");
    fs::write(&answers_file, answers.join("\n")).unwrap();
    run_command(
        Command::new(BINARY)
            .args(["test", "radius", "ann", "--timeout", "3"])
            .args(["--server", &server.address("radius").to_string()])
            .stdin(fs::File::open(&answers_file).unwrap()),
    )
}

/// The exit code is 0 for an accept, 1 for a reject, and 2 when no valid reply comes.
#[test]
fn postern_test_radius_tells_the_three_outcomes_apart() {
    let server = TestServer::with_radius_client("");
    let user = server.add_token_user("ann", "hotp");
    server.create(
        &format!("{user}radiusattributes/"),
        json!({ "attribute": "Tunnel-Type:1", "attr_val": 13 }),
    );

    let (status, output) = run_test_radius(&server, &[SECRET, PASSWORD, HOTP_CODES[0]]);
    assert_eq!(status, 0, "{output}");
    assert_eq!(
        output,
        "Access-Challenge: Enter your one-time code\nAccess-Accept\n  Tunnel-Type = VLAN\n"
    );

    let (status, output) = run_test_radius(&server, &[SECRET, "wrong"]);
    assert_eq!(status, 1, "{output}");

    let (status, output) = run_test_radius(&server, &["another secret", PASSWORD]);
    assert_eq!(status, 2, "{output}");
    assert!(output.contains("wrong shared secret"), "{output}");
}

/// SIGHUP makes the server print a message. It must survive that when its stderr is a closed pipe.
#[test]
fn it_outlives_the_reader_of_its_messages() {
    let mut server = TestServer::with_radius_client("");
    server.close_stderr();
    server.process.signal(Signal::SIGHUP);
    server.add_user("ann");
    assert_eq!(server.nas().login("ann", PASSWORD), "accept");
    server.terminate();
}
