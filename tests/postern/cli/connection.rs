//! Tests of how a command finds and trusts the server, and of how it behaves in a pipeline.

use std::io::PipeWriter;

use super::*;

#[test]
fn a_configuration_or_a_data_directory_is_enough() {
    let server = TestSite::new("").start();
    server.add_user("user1");
    let port = server.address("https").port();
    let run_without_env = |arguments: &str| run(&mut command_without_env(&server, arguments), "");

    // A configuration gives the port, and the data directory that holds the key and the CA.
    let configuration = format!("data_dir = \"data\"\nlisten.https = [\"0.0.0.0:{port}\"]");
    write_file(&server, "own.toml", configuration);
    assert!(run_without_env("user --config own.toml list").expect_success().contains("user1"));
    // The server's own configuration has port 0, which tells the command nothing.
    run_without_env("user list --config postern.toml").expect_error("give --url");

    // Without a configuration, the command looks in the default data directory.
    std::os::unix::fs::symlink("data", server.site.path("postern-data")).unwrap();
    for url in [format!("127.0.0.1:{port}"), format!("{}/api/v1/", server.origin)] {
        run_without_env(&format!("user list --url {url}")).expect_success();
    }
}

#[test]
fn a_wrong_key_ca_or_url_says_what_to_fix() {
    let server = TestSite::new("").start();
    let other_server = TestSite::new("").start();

    // A key file may have a byte order mark and CRLF.
    write_file(&server, "windows.key", format!("\u{feff}{}\r\n", server.key));
    postern(&server, "user list --key-file windows.key").expect_success();

    write_file(&server, "wrong.key", "wrong");
    run(postern_command(&server, "user list").env("POSTERN_KEY_FILE", "wrong.key"), "")
        .expect_error("check --admin and --key-file");
    postern(&server, "user list --admin nobody").expect_error("check --admin");
    postern(&server, "user list --key-file absent").expect_error("cannot read absent");
    postern(&server, "user list --ca-file wrong.key").expect_error("holds no certificate");
    let plain_http = server.origin.replace("https", "http");
    postern(&server, &format!("user list --url {plain_http}")).expect_error("https://HOST:PORT");

    // Another server is not trusted until the command is given that server's CA.
    let list_other = format!("user list --url {}", other_server.origin);
    postern(&server, &list_other).expect_error("--ca-file");
    postern(&server, &format!("{list_other} --key-file windows.key")).expect_error("--ca-file");
    let mut command = postern_command(&server, &list_other);
    command.env("POSTERN_CA_FILE", other_server.site.path("data/ca.pem"));
    command.env("POSTERN_KEY_FILE", other_server.site.path("data/admin.key"));
    run(&mut command, "").expect_success();
}

/// Returns a pipe whose reader has gone, as after `| head`.
fn closed_pipe() -> PipeWriter {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    writer
}

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    /// The code that a shell reports for a process that was ended by SIGPIPE.
    const EXIT_SIGPIPE: i32 = 141;
    let server = TestSite::new("").start();
    for arguments in ["user list", "user list --json", "events --follow", "completions bash"] {
        let output = postern_command(&server, arguments).stdout(closed_pipe()).output().unwrap();
        assert_eq!(output.status.code(), Some(EXIT_SIGPIPE), "{arguments}");
        assert_eq!(output.stderr, b"", "{arguments}");
    }

    // A command that cannot print its error still exits with the usual code.
    let mut failing = postern_command(&server, "user show nobody");
    assert_eq!(failing.stderr(closed_pipe()).status().unwrap().code(), Some(1));
}

#[test]
fn completions_need_no_server() {
    for shell in ["bash", "zsh", "fish"] {
        let script = run(Command::new(BINARY).args(["completions", shell]), "").expect_success();
        assert!(script.contains("freeradius-users"), "{shell}");
        assert!(script.contains("generate-secret"), "{shell}");
    }
}
