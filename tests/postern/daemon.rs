//! Starting, refusing to start, and stopping.

use std::collections::BTreeMap;
use std::fs;
use std::io::{BufRead, BufReader};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use crate::support::*;

fn contents(dir: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let entries = fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path());
    entries
        .flat_map(|path| match path.is_dir() {
            true => contents(&path).into_iter().chain([(path, Vec::new())]).collect(),
            false => vec![(path.clone(), fs::read(path).unwrap())],
        })
        .collect()
}

#[track_caller]
fn expect_refusal(site: &TestSite, message: &str) {
    let before = contents(&site.path(""));
    let (status, output) = run_command(&mut site.serve_command());
    assert!(status == 1 && output.contains(message) && output.lines().count() == 1, "{output}");
    assert!(contents(&site.path("")) == before, "files were touched");
}

#[test]
fn the_first_start_makes_private_files_and_the_defaults() {
    let server = TestSite::new("").start();
    let mode =
        |name: &str| fs::metadata(server.site.path(name)).unwrap().permissions().mode() & 0o777;
    assert_eq!(["data", "data/master.key", "data/admin.key"].map(mode), [0o700, 0o600, 0o600]);
    for path in ["radiuspolicies/1/", "passwordpolicies/1/"] {
        assert_eq!(server.get(path)["name"], "Default");
    }
    let read = |site: &TestSite| {
        ["master.key", "admin.key", "ca.pem"]
            .map(|name| fs::read(site.path("data").join(name)).unwrap())
    };
    let first = read(&server.site);
    assert_eq!(read(&server.terminate().start().site), first);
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
    for key in ["radius", "https"] {
        let address = server.address(key);
        expect_refusal(
            &TestSite::new(&format!("listen.{key} = [\"{address}\"]")),
            &format!("{address} (listen.{key}): the port is already in use"),
        );
    }
    expect_refusal(
        &TestSite::new(&format!("data_dir = {:?}", server.site.path("data"))),
        "another postern is already using",
    );
    server.get("localusers/");
}

#[test]
fn a_lost_key_or_a_newer_store_is_refused_untouched() {
    let server = TestSite::new("").start();
    server.add_user("ann");
    let mut site = server.terminate();
    let (key, format) = (site.path("data/master.key"), site.path("data/store/format"));
    fs::rename(site.path("data/store"), site.path("store")).unwrap();
    expect_refusal(&site, "store is missing");
    fs::rename(site.path("store"), site.path("data/store")).unwrap();
    fs::rename(&key, site.path("master.key")).unwrap();
    expect_refusal(&site, "master.key is missing");
    fs::write(&key, "ab".repeat(32)).unwrap();
    expect_refusal(&site, "not the one that sealed this store");

    site.environment.push(("CREDENTIALS_DIRECTORY", site.path("").to_str().unwrap().into()));
    let text = fs::read_to_string(&format).unwrap();
    fs::write(&format, text.replace("version 1", "version 2")).unwrap();
    expect_refusal(&site, "format version 2");
    fs::write(&format, text).unwrap();
    fs::write(site.path("data/store/snap.00000000000000FF.generating"), "half").unwrap();
    assert_eq!(site.start().get("localusers/2/")["username"], "ann");
}

#[test]
fn sigterm_answers_what_is_waiting_and_syncs_the_rest() {
    let server = TestServer::with_radius_client("auth.reject_delay_ms = 700");
    let (user, nas) = (server.add_user("ann"), server.nas());
    assert_eq!([nas.login("ann", PASSWORD), nas.login("ann", "wrong")], ["accept", "reject"]);
    let waiting = nas.access_request("ann", "wrong", &[]);
    nas.expect_no_reply(&waiting);
    let server = server.terminate().start();
    assert_eq!(nas.receive(&waiting).unwrap().code(), "reject");
    assert!(server.get(&user)["last_login"].is_string());
    assert_eq!(server.nas().login("ann", "wrong"), "reject");
    assert_eq!(server.next_events(5)[4]["locked"], true, "both earlier failures were kept");
}

#[test]
fn no_secret_is_in_a_file_or_a_reply() {
    let server = TestServer::with_radius_client("");
    server.patch("passwordpolicies/1/", json!({ "storage": "reversible" }));
    server.add_token_user("ann", "hotp");
    assert_eq!(server.nas().login("ann", format!("{PASSWORD}{}", HOTP_CODES[0])), "accept");
    assert_eq!(
        server.post_auth(json!({ "username": "ann", "password": "wrong-password" })),
        "401 User authentication failed"
    );
    let replies = ["localusers/", "fortitokens/", "radiusclients/"]
        .map(|path| server.get(path).to_string().into_bytes());
    let key = server.key.clone();
    let site = server.terminate();
    fs::remove_file(site.path("data/admin.key")).unwrap();
    for bytes in contents(&site.path("data")).into_values().chain(replies) {
        let text = String::from_utf8_lossy(&bytes);
        for secret in [SECRET, PASSWORD, "wrong-password", OTP_SEED, "12345678901234567890", &key] {
            assert!(!text.contains(secret), "{secret}");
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
        let mut lines =
            BufReader::new(server.process.0.stdout.take().unwrap()).lines().map(Result::unwrap);
        let (mut outputs, mut last) = (String::new(), String::new());
        while !last.starts_with("tail") {
            lines.find(|line| line.starts_with('#')).unwrap();
            last = lines.next().unwrap();
            let (status, output) =
                run_command(Command::new("sh").args(["-c", &last]).env("no_proxy", "*"));
            assert_eq!(status, 0, "{last}: {output}");
            outputs += &output;
        }
        assert_eq!(outputs.matches("Access-Accept").count(), 3, "{outputs}");
        site = server.terminate();
    }
}

#[test]
fn postern_test_radius_tells_the_three_outcomes_apart() {
    let server = TestServer::with_radius_client("");
    let user = server.add_token_user("ann", "hotp");
    server.create(
        &format!("{user}radiusattributes/"),
        json!({ "attribute": "Tunnel-Type:1", "attr_val": 13 }),
    );
    let test = |answers: &[&str]| {
        fs::write(server.site.path("answers"), answers.join("\n")).unwrap();
        let mut command = Command::new(BINARY);
        command.args([
            "test",
            "radius",
            "ann",
            "--timeout",
            "3",
            "--server",
            &server.address("radius").to_string(),
        ]);
        run_command(command.stdin(fs::File::open(server.site.path("answers")).unwrap()))
    };
    let accepted =
        "Access-Challenge: Enter your one-time code\nAccess-Accept\n  Tunnel-Type = VLAN\n";
    assert_eq!(test(&[SECRET, PASSWORD, HOTP_CODES[0]]), (0, accepted.into()));
    assert_eq!(test(&[SECRET, "wrong"]).0, 1);
    let (status, output) = test(&["another secret", PASSWORD]);
    assert!(status == 2 && output.contains("wrong shared secret"), "{output}");
}

#[test]
fn it_outlives_the_reader_of_its_messages() {
    let mut server = TestServer::with_radius_client("");
    server.close_stderr();
    server.process.signal(nix::sys::signal::Signal::SIGHUP);
    server.add_user("ann");
    assert_eq!(server.nas().login("ann", PASSWORD), "accept");
    server.terminate();
}
