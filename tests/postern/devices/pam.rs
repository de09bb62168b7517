//! pam_radius, through pamtester.

use std::process::Command;

use super::{online, reversible};
use crate::support::*;

/// PAM reads only `/etc/pam.d`, so that is replaced in a mount namespace of our own.
fn pamtester(server: &TestServer, typed: &str, operation: &str) -> (i32, String) {
    let script = r#"mount --bind "$1" /etc/pam.d && printf "$2" | pamtester postern root "$3""#;
    let mut command = Command::new("unshare");
    command.args(["--map-root-user", "--mount", "sh", "-c", script, "sh"]);
    run_command(command.arg(server.site.path("pam.d")).args([typed, operation]))
}

#[test]
#[ignore = "needs pamtester and pam_radius"]
fn a_login_with_a_code_and_its_session() {
    let server = reversible("");
    server.add_token_user("root", "hotp");
    std::fs::create_dir(server.site.path("pam.d")).unwrap();
    // It sends accounting to the port after the one that it is given.
    let accounting = server.address("radius_accounting").port() - 1;
    let mut service = String::new();
    for (kind, port) in [("auth", server.address("radius").port()), ("session", accounting)] {
        let path = server.site.path(kind);
        std::fs::write(&path, format!("127.0.0.1:{port} {SECRET} 10\n")).unwrap();
        service += &format!("{kind} required pam_radius_auth.so conf={}\n", path.display());
    }
    std::fs::write(server.site.path("pam.d/postern"), service).unwrap();

    let typed = format!("{PASSWORD}\\n{}\\n", HOTP_CODES[0]);
    let (status, output) = pamtester(&server, &typed, "authenticate");
    assert!(status == 0 && output.contains("one-time code"), "{output}");
    assert_ne!(pamtester(&server, &typed, "authenticate").0, 0);
    assert_eq!(pamtester(&server, "", "open_session").0, 0);
    assert_eq!(online(&server).as_array().unwrap().len(), 1);
}
