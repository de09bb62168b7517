//! Tests with TACACS+ clients that others wrote, and with `postern test tacacs`.

use std::process::Command;

use crate::support::*;

/// Starts a server on which `ann` may open a shell at level 7, run `show` commands, and use the
/// service `junos-exec`. Her password is stored reversibly, for CHAP.
fn start_server() -> TestServer {
    let server = TestServer::with_radius_and_tacacs_clients("");
    server.patch("passwordpolicies/1/", json!({ "storage": "reversible" }));
    let ann = server.add_user("ann");
    let rule = json!({
        "privilege_level": 7,
        "commands": [{ "action": "permit", "pattern": "show .*" }],
        "services": [{ "name": "junos-exec", "attributes": ["local-user-name=ops"] }],
    });
    server.add_tacacs_rule("ops", &[&ann], rule);
    server
}

/// Sends one request for `ann` with Python's `tacacs_plus`, and returns the status of the reply and
/// any arguments.
#[track_caller]
pub(super) fn tacacs_plus(server: &TestServer, action: &str, arguments: &[&str]) -> String {
    let port = server.address("tacacs").port().to_string();
    let (status, output) = run_command(
        python_script("tacacs.py").args([&port, SECRET, action, "ann"]).args(arguments),
    );
    assert_eq!(status, 0, "{output}");
    output.trim().to_owned()
}

#[test]
#[ignore = "needs tacacs_plus"]
fn tacacs_plus_logs_in_authorizes_and_accounts() {
    let server = start_server();
    for method in ["ascii", "pap", "chap"] {
        assert_eq!(tacacs_plus(&server, method, &["wrong"]), "FAIL", "{method}");
        assert_eq!(tacacs_plus(&server, method, &[PASSWORD]), "PASS", "{method}");
    }

    let authorize = |arguments: &[&str]| tacacs_plus(&server, "authorize", arguments);
    assert_eq!(authorize(&["service=shell", "cmd="]), "PASS priv-lvl=7");
    assert_eq!(authorize(&["service=junos-exec"]), "PASS local-user-name=ops");
    assert_eq!(authorize(&["service=shell", "cmd=show", "cmd-arg=users"]), "PASS");
    assert_eq!(authorize(&["service=shell", "cmd=reload"]), "FAIL");

    // The quotes and the newline must reach the log intact, without breaking its JSON.
    let arguments = ["task_id=1", "cmd=show", "cmd-arg=\"x\"\n"];
    for record_type in ["start", "update", "stop"] {
        assert_eq!(tacacs_plus(&server, record_type, &arguments), "SUCCESS", "{record_type}");
    }
    let records = server.read_log("accounting");
    let logged_types: Vec<_> = records.iter().map(|record| &record["type"]).collect();
    assert_eq!(logged_types, ["start", "watchdog", "stop"]);
    assert_eq!(records[2]["command"], "show \"x\"\n");
    assert_eq!(records[2]["arguments"][0], "task_id=1");
}

#[test]
#[ignore = "needs libauthen-tacacsplus-perl"]
fn perl_logs_in() {
    /// Prints 1 if the login passes, and 0 if it fails. For CHAP, the library wants the
    /// identifier, the challenge and the response in place of the password.
    const SCRIPT: &str = r#"
        use Authen::TacacsPlus;
        use Digest::MD5 'md5';
        my ($port, $key, $type, $password) = @ARGV;
        $password = "7challenge" . md5("7${password}challenge") if $type == 3;
        my $client = Authen::TacacsPlus->new(Host => '127.0.0.1', Port => $port, Key => $key);
        print $client->authen('ann', $password, $type);"#;

    let server = start_server();
    let port = server.address("tacacs").port().to_string();
    let login = |authen_type, password| {
        let arguments = ["-e", SCRIPT, &port, SECRET, authen_type, password];
        let (_, output) = run_command(Command::new("/usr/bin/perl").args(arguments));
        output
    };
    // The types are ASCII, PAP and CHAP.
    for authen_type in ["1", "2", "3"] {
        assert_eq!(login(authen_type, "wrong"), "0", "type {authen_type}");
        assert_eq!(login(authen_type, PASSWORD), "1", "type {authen_type}");
        server.expect_reasons(&["wrong_password", "password"]);
    }
}

#[test]
fn postern_test_tacacs_tells_the_three_outcomes_apart() {
    // The command's exit codes.
    const PERMITTED: i32 = 0;
    const REFUSED: i32 = 1;
    const ERROR: i32 = 2;

    let server = start_server();
    server.add_token_user("bob", "hotp");
    let test_tacacs = |secret: &str, arguments: &[&str]| {
        run_command(
            Command::new(BINARY)
                .args(["test", "tacacs", "--server", &server.address("tacacs").to_string()])
                .args(["--secret", secret, "--password", PASSWORD])
                .args(arguments),
        )
    };
    let exit_code = |arguments: &[&str]| test_tacacs(SECRET, arguments).0;

    let (status, output) = test_tacacs(SECRET, &["ann", "--command", "show clock"]);
    assert_eq!(status, PERMITTED, "{output}");
    assert_eq!(output, "Login: PASS\nShell: permitted\n  priv-lvl=7\nshow clock: permitted\n");
    assert_eq!(exit_code(&["ann", "--pap", "--service", "junos-exec"]), PERMITTED);
    assert_eq!(exit_code(&["bob", "--code", HOTP_CODES[0]]), PERMITTED);

    assert_eq!(exit_code(&["ann", "--no-login", "--command", "reload"]), REFUSED);
    assert_eq!(exit_code(&["ann", "--enable", "8"]), REFUSED);

    let (status, output) = test_tacacs("another secret", &["ann"]);
    assert_eq!(status, ERROR, "{output}");
    assert!(output.contains("check the shared secret"), "{output}");
}
