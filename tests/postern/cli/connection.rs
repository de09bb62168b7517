//! Finding and trusting the server, and writing to pipes.

use super::*;

#[test]
fn a_configuration_or_a_data_directory_is_enough() {
    let server = TestSite::new("").start();
    server.add_user("user1");
    let port = server.address("https").port();
    save(&server, "own.toml", format!("data_dir = \"data\"\nlisten.https = [\"0.0.0.0:{port}\"]"));
    assert!(finish(&mut bare(&server, "user --config own.toml list"), "").ok().contains("user1"));
    finish(&mut bare(&server, "user list --config postern.toml"), "").fails("give --url");

    std::os::unix::fs::symlink("data", server.site.path("postern-data")).unwrap();
    for url in [format!("127.0.0.1:{port}"), format!("{}/api/v1/", server.origin)] {
        finish(&mut bare(&server, &format!("user list --url {url}")), "").ok();
    }
}

#[test]
fn a_wrong_key_authority_or_url_says_what_to_mend() {
    let (server, other) = (TestSite::new("").start(), TestSite::new("").start());
    save(&server, "windows.key", format!("\u{feff}{}\r\n", server.key));
    postern(&server, "user list --key-file windows.key").ok();
    save(&server, "wrong.key", "wrong");
    finish(command(&server, "user list").env("POSTERN_KEY_FILE", "wrong.key"), "")
        .fails("check --admin and --key-file");
    postern(&server, "user list --admin nobody").fails("check --admin");
    postern(&server, "user list --key-file absent").fails("cannot read absent");
    postern(&server, "user list --ca-file wrong.key").fails("holds no certificate");
    postern(&server, &format!("user list --url {}", server.origin.replace("https", "http")))
        .fails("https://HOST:PORT");

    for options in ["", " --key-file windows.key"] {
        postern(&server, &format!("user list --url {}{options}", other.origin)).fails("--ca-file");
    }
    let mut elsewhere = command(&server, &format!("user list --url {}", other.origin));
    elsewhere.env("POSTERN_CA_FILE", other.site.path("data/ca.pem"));
    finish(elsewhere.env("POSTERN_KEY_FILE", other.site.path("data/admin.key")), "").ok();
}

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    let server = TestSite::new("").start();
    for line in ["user list", "user list --json", "events --follow", "completions bash"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = command(&server, line).stdout(writer).output().unwrap();
        assert_eq!((output.status.code(), output.stderr), (Some(141), vec![]), "{line}");
    }
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let status = command(&server, "user show nobody").stderr(writer).status().unwrap();
    assert_eq!(status.code(), Some(1));
}

#[test]
fn completions_need_no_server() {
    for shell in ["bash", "zsh", "fish"] {
        let script = finish(Command::new(BINARY).args(["completions", shell]), "").ok();
        assert!(script.contains("freeradius-users") && script.contains("generate-secret"));
    }
}
