//! Clients that others wrote, and our own command.

use std::process::Command;

use crate::support::*;

fn server() -> TestServer {
    let server = TestServer::with_radius_and_tacacs_clients("");
    server.patch("passwordpolicies/1/", json!({ "storage": "reversible" }));
    let rule = json!({
        "privilege_level": 7,
        "commands": [{ "action": "permit", "pattern": "show .*" }],
        "services": [{ "name": "junos-exec", "attributes": ["local-user-name=ops"] }],
    });
    server.add_tacacs_rule("ops", &[&server.add_user("ann")], rule);
    server
}

#[test]
#[ignore = "needs tacacs_plus"]
fn tacacs_plus_logs_in_authorizes_and_accounts() {
    let server = server();
    let ask = |arguments: &[&str]| {
        let port = server.address("tacacs").port().to_string();
        let (status, output) =
            run_command(python_script("tacacs.py").args([&port, SECRET]).args(arguments));
        assert_eq!(status, 0, "{output}");
        output.trim().to_owned()
    };
    for method in ["ascii", "pap", "chap"] {
        assert_eq!(
            [ask(&[method, "ann", "wrong"]), ask(&[method, "ann", PASSWORD])],
            ["FAIL", "PASS"]
        );
    }
    assert_eq!(ask(&["authorize", "ann", "service=shell", "cmd="]), "PASS priv-lvl=7");
    assert_eq!(ask(&["authorize", "ann", "service=junos-exec"]), "PASS local-user-name=ops");
    assert_eq!(ask(&["authorize", "ann", "service=shell", "cmd=show", "cmd-arg=users"]), "PASS");
    assert_eq!(ask(&["authorize", "ann", "service=shell", "cmd=reload"]), "FAIL");
    for kind in ["start", "update", "stop"] {
        assert_eq!(ask(&[kind, "ann", "task_id=1", "cmd=show", "cmd-arg=\"x\"\n"]), "SUCCESS");
    }
    let records = server.read_log("accounting");
    assert_eq!(
        records.iter().map(|r| &r["type"]).collect::<Vec<_>>(),
        ["start", "watchdog", "stop"]
    );
    assert_eq!(records[2]["command"], "show \"x\"\n");
    assert_eq!(records[2]["arguments"][0], "task_id=1");
}

#[test]
#[ignore = "needs libauthen-tacacsplus-perl"]
fn perl_logs_in() {
    const SCRIPT: &str = r#"
        use Authen::TacacsPlus; use Digest::MD5 'md5';
        my ($port, $key, $type, $password) = @ARGV;
        $password = "7challenge" . md5("7${password}challenge") if $type == 3;
        my $client = Authen::TacacsPlus->new(Host => '127.0.0.1', Port => $port, Key => $key);
        print $client->authen('ann', $password, $type);"#;
    let server = server();
    let port = server.address("tacacs").port().to_string();
    for kind in ["1", "2", "3"] {
        for (password, expected) in [("wrong", "0"), (PASSWORD, "1")] {
            let mut perl = Command::new("/usr/bin/perl");
            assert_eq!(
                run_command(perl.args(["-e", SCRIPT, &port, SECRET, kind, password])).1,
                expected
            );
        }
        server.expect_reasons(&["wrong_password", "password"]);
    }
}

#[test]
fn postern_test_tacacs_tells_the_three_outcomes_apart() {
    let server = server();
    server.add_token_user("bob", "hotp");
    let test = |secret: &str, arguments: &[&str]| {
        let mut command = Command::new(BINARY);
        command.args(["test", "tacacs", "--server", &server.address("tacacs").to_string()]);
        run_command(command.args(["--secret", secret, "--password", PASSWORD]).args(arguments))
    };
    let permitted = "Login: PASS\nShell: permitted\n  priv-lvl=7\nshow clock: permitted\n";
    assert_eq!(test(SECRET, &["ann", "--command", "show clock"]), (0, permitted.into()));
    assert_eq!(test(SECRET, &["ann", "--pap", "--service", "junos-exec"]).0, 0);
    assert_eq!(test(SECRET, &["bob", "--code", HOTP_CODES[0]]).0, 0);
    assert_eq!(test(SECRET, &["ann", "--no-login", "--command", "reload"]).0, 1);
    assert_eq!(test(SECRET, &["ann", "--enable", "8"]).0, 1);
    let (status, output) = test("another secret", &["ann"]);
    assert!(status == 2 && output.contains("check the shared secret"), "{output}");
}
